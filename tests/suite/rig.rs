//! The test harness: runs one test on every adapter, and provides helpers for all tests.

use std::pin::pin;
use std::time::Duration;

use axios::mock::{MockAdapter, MockReply};
use axios::{Client, ClientBuilder, Value};
use futures::future::{Either, select};

use crate::servers::stage::Stage;
use crate::servers::staged_mock;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rig {
    #[cfg(feature = "hyper")]
    Hyper,
    #[cfg(feature = "async-std")]
    AsyncStd,
    #[cfg(feature = "surf")]
    Surf,
    /// The transport of blocking calls, whose sockets are polled on the test's own thread.
    #[cfg(feature = "blocking")]
    Blocking,
    /// HTTP/3, through a gateway that forwards each request to the test's server.
    #[cfg(feature = "http3")]
    Http3,
    Mock,
}

/// Turns `async fn name(rig: Rig)` into one test for each adapter that uses sockets. With `all:`,
/// the test also runs on the mock and over HTTP/3.
macro_rules! on_adapters {
    (all: $($name:ident),* $(,)?) => {
        on_adapters!($($name),*);
        on_adapters!(@in mock Mock $($name)*);
        #[cfg(feature = "http3")]
        on_adapters!(@in http3 Http3 $($name)*);
    };
    (but_surf: $($name:ident),* $(,)?) => {
        #[cfg(feature = "hyper")]
        on_adapters!(@in hyper Hyper $($name)*);
        #[cfg(feature = "async-std")]
        on_adapters!(@in on_async_std AsyncStd $($name)*);
        #[cfg(feature = "blocking")]
        on_adapters!(@in blocking Blocking $($name)*);
    };
    (@in $module:ident $rig:ident $($name:ident)*) => {
        mod $module {$(
            #[test]
            fn $name() {
                let rig = crate::rig::Rig::$rig;
                rig.block_on(super::$name(rig));
            }
        )*}
    };
    ($($name:ident),* $(,)?) => {
        #[cfg(feature = "hyper")]
        on_adapters!(@in hyper Hyper $($name)*);
        #[cfg(feature = "async-std")]
        on_adapters!(@in on_async_std AsyncStd $($name)*);
        #[cfg(feature = "surf")]
        on_adapters!(@in surf Surf $($name)*);
        #[cfg(feature = "blocking")]
        on_adapters!(@in blocking Blocking $($name)*);
    };
}

/// Returns a client builder for the rig's transport. Any `.setting(..)` calls are applied to the
/// transport's builder.
macro_rules! transport {
    ($rig:expr $(, $($settings:tt)+)?) => {
        match $rig {
            #[cfg(feature = "hyper")]
            crate::rig::Rig::Hyper => axios::builder()
                .adapter(axios::adapter::HyperAdapter::builder().proxy_env([]) $($($settings)+)? .build().unwrap()),
            #[cfg(feature = "async-std")]
            crate::rig::Rig::AsyncStd => axios::builder()
                .adapter(axios::adapter::AsyncStdAdapter::builder().proxy_env([]) $($($settings)+)? .build().unwrap()),
            #[cfg(feature = "surf")]
            crate::rig::Rig::Surf => axios::builder().adapter(axios::adapter::SurfAdapter::new(
                axios::adapter::AsyncStdAdapter::builder().proxy_env([]) $($($settings)+)? .build().unwrap(),
            )),
            #[cfg(feature = "blocking")]
            crate::rig::Rig::Blocking => axios::builder()
                .adapter(axios::adapter::BlockingAdapter::builder().proxy_env([]) $($($settings)+)? .build().unwrap()),
            _ => unreachable!("it has no transport"),
        }
    };
}

impl Rig {
    /// Runs `test` on the adapter's own runtime, with a timeout so that a hang fails the test.
    pub fn block_on<T>(self, test: impl Future<Output = T>) -> T {
        let limit = std::env::var("TEST_SECONDS").map_or(600, |it| it.parse().unwrap());
        let bounded = async {
            match select(pin!(test), smol::Timer::after(Duration::from_secs(limit))).await {
                Either::Left((output, _)) => output,
                Either::Right(_) => panic!("the test hangs"),
            }
        };
        match self {
            #[cfg(feature = "hyper")]
            Self::Hyper => tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .unwrap()
                .block_on(bounded),
            #[cfg(feature = "blocking")]
            Self::Blocking => {
                let (adapter, mut output) = (axios::adapter::BlockingAdapter::new(), None);
                let _ = axios::adapter::Adapter::run_on_this_thread(
                    &adapter,
                    pin!(async { output = Some(bounded.await) }),
                );
                output.unwrap()
            }
            #[cfg(feature = "http3")]
            Self::Http3 => tokio::runtime::Builder::new_current_thread()
                .enable_all()
                .build()
                .unwrap()
                .block_on(bounded),
            Self::Mock => futures::executor::block_on(bounded),
            #[cfg(feature = "async-std")]
            _ => async_std::task::block_on(bounded),
        }
    }

    /// True if the adapter connects directly to the scripted server (`Stage`), not through the mock
    /// or a gateway.
    pub fn meets_the_stage(self) -> bool {
        !matches!(format!("{self:?}").as_str(), "Mock" | "Http3")
    }

    /// Loads these responses into the scripted server, and returns a client builder whose requests reach it.
    pub fn connect(
        self,
        stage: &mut Stage,
        replies: Vec<Vec<Value>>,
        env: &[(&str, &str)],
    ) -> ClientBuilder {
        if self == Self::Mock {
            return axios::builder().adapter(staged_mock::play(stage, &replies));
        }
        stage.play(replies);
        #[cfg(feature = "http3")]
        if self == Self::Http3 {
            return axios::builder().adapter(crate::servers::quic_gateway::Through::new());
        }
        transport!(self, .proxy_env(env.iter().copied()))
    }

    /// Returns a client for a scripted server. `replies` is a JSON list of responses, each a list of steps.
    pub fn scripted(self, replies: Value) -> (Client, Stage) {
        let mut stage = Stage::new();
        let builder = self.connect(&mut stage, serde_json::from_value(replies).unwrap(), &[]);
        (builder.base_url(stage.url()).build().unwrap(), stage)
    }
}

pub const OK: &str = "HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok";
/// A response head and the first half of a four-byte body.
pub const HALF: &str = "HTTP/1.1 200 OK\r\nContent-Length: 4\r\n\r\nab";

pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// Waits until another thread or task makes the condition true.
pub async fn until(mut holds: impl FnMut() -> bool) {
    for _ in 0..24_000 {
        if holds() {
            return;
        }
        smol::Timer::after(ms(5)).await;
    }
    panic!("it never happened");
}

/// Polls `call` while waiting for a condition, and fails if the call ends first.
pub async fn drive_until<T: std::fmt::Debug>(
    call: &mut (impl Future<Output = T> + Unpin),
    holds: impl FnMut() -> bool,
) {
    if let Either::Left((ended, _)) = select(call, pin!(until(holds))).await {
        panic!("the call ended early: {ended:?}");
    }
}

pub fn mocked() -> (Client, MockAdapter) {
    mocked_with(|builder| builder)
}

pub fn mocked_with(set: impl FnOnce(ClientBuilder) -> ClientBuilder) -> (Client, MockAdapter) {
    let mock = MockAdapter::new();
    (
        set(axios::builder().adapter(mock.clone()).base_url("https://api.test")).build().unwrap(),
        mock,
    )
}

/// A list that callbacks can push to.
pub struct Log<T>(std::sync::Arc<std::sync::Mutex<Vec<T>>>);

impl<T: Clone + Send> Log<T> {
    pub fn new() -> Self {
        Self(Default::default())
    }

    pub fn writer(&self) -> impl Fn(T) + Clone + Send + Sync + use<T> {
        let items = self.0.clone();
        move |item| items.lock().unwrap().push(item)
    }

    pub fn read(&self) -> Vec<T> {
        self.0.lock().unwrap().clone()
    }
}

#[track_caller]
pub fn assert_fails<T>(result: axios::Result<T>, code: &str, words: &str) -> axios::Error {
    let Err(error) = result else { panic!("wanted {code}, but it succeeded") };
    assert!(
        error.code() == code && error.message().contains(words),
        "wanted {code} with {words:?}: {error:?}"
    );
    error
}

/// Returns the header's value in each request that the mock received, or `-` where it was missing.
pub fn sent_header(mock: &MockAdapter, name: &str) -> Vec<String> {
    mock.history().iter().map(|request| request.header(name).unwrap_or("-").to_owned()).collect()
}

/// Returns the sorted file names in a directory.
pub fn names_in(folder: &std::path::Path) -> Vec<String> {
    let entries = std::fs::read_dir(folder).unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[cfg(feature = "gzip")]
pub fn gzip(content: impl AsRef<[u8]>) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    std::io::Write::write_all(&mut packer, content.as_ref()).unwrap();
    packer.finish().unwrap()
}

/// Runs a block once for HTTP/1 and once for HTTP/2, with a client builder that uses that version without TLS.
macro_rules! for_each_version {
    ($rig:expr $(, . $setting:ident($($value:expr),*))* => |$builder:pat_param, $is_http2:pat_param| $body:block) => {
        for is_http2 in [false, true] {
            let $builder = if is_http2 {
                transport!($rig, .http2_prior_knowledge() $(.$setting($($value),*))*)
            } else {
                transport!($rig, .http1_only() $(.$setting($($value),*))*)
            };
            let $is_http2 = is_http2;
            $body
        }
    };
}

/// Blocks the runtime until the server has closed the connection, so that the client does not
/// notice the close. Then sleeps, so that the connection has been idle long enough for the pool to
/// check it before reuse.
pub fn block_until_closed(is_closed: impl FnMut() -> bool) {
    futures::executor::block_on(until(is_closed));
    std::thread::sleep(ms(25));
}

/// A request to a mock that responds with this body.
pub fn answering(content_type: &str, body: impl AsRef<[u8]>) -> axios::RequestBuilder {
    let (api, mock) = mocked();
    let reply = MockReply::new(200).header("content-type", content_type);
    mock.on_any("*").reply(reply.body(body.as_ref().to_vec()));
    api.get("/")
}
