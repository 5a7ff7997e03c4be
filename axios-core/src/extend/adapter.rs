//! The seam between the core and whatever moves bytes.
//!
//! An adapter sends one [`Request`] and gives back one response. Redirects, decompression,
//! cookies, limits, timeouts, cancellation and status checks all happen above it.

use std::pin::Pin;
use std::sync::{Arc, OnceLock};
use std::task::Poll;
use std::time::{Duration, SystemTime};

use http::{HeaderMap, Uri};

use super::PoolShare;
#[cfg(feature = "tower")]
pub use crate::extend::service::ServiceAdapter;
pub use crate::message::timings::Waited;
pub use crate::message::transfer::ProgressMeter;
pub use crate::message::upgrade::Switched;
use crate::{BoxFuture, ByteStream, Error, MaybeSend, MaybeSync, Request, Result, platform};

/// What an adapter gives back: a head, and a body that may still be arriving.
/// A [`StatusText`], a [`FinalUrl`] or [`Trailers`] go in its extensions.
pub type Reply = http::Response<ByteStream>;

/// Moves one request and one response. Only [`send`](Self::send) is required.
///
/// ```
/// # use axios_core as axios;
/// use axios::adapter::{Adapter, Reply};
/// use axios::{BoxFuture, Request};
///
/// struct Echo;
///
/// impl Adapter for Echo {
///     fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, axios::Result<Reply>> {
///         Box::pin(async { Ok(Reply::new(request.open_body())) })
///     }
/// }
/// ```
pub trait Adapter: MaybeSend + MaybeSync + 'static {
    /// Sends the request and resolves once the response's head has arrived.
    ///
    /// Dropping the future, or the body, must abort the exchange. A body that ends early must
    /// yield an error, such as [`Error::network`] makes.
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>>;

    /// Sends a request that asks to [switch protocols](crate::Config::get_upgrade), over HTTP/1.1 and
    /// on a connection of its own. A 101 has a [`Switched`] in its extensions, and any other reply is
    /// as from [`send`](Self::send). The default refuses.
    fn send_upgrade<'a>(&'a self, _request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(std::future::ready(Err(Error::not_supported("an upgrade", self.name()))))
    }

    /// The name that error messages use.
    fn name(&self) -> &'static str {
        "custom"
    }

    /// Whether the adapter has a capability. An option that needs a missing one is an error.
    fn has(&self, _capability: Capability) -> bool {
        false
    }

    /// What relative URLs resolve against, when the client's base URL leaves them relative.
    fn base_url(&self) -> Option<String> {
        None
    }

    /// The origin of the page or worker, which is the one that XSRF tokens are for.
    fn origin(&self) -> Option<String> {
        None
    }

    /// The cookies that a script may read, as in `document.cookie`. XSRF tokens come from here
    /// when the platform keeps the cookies.
    fn readable_cookies(&self) -> Option<String> {
        None
    }

    /// Monotonic time since any fixed start.
    fn now(&self) -> Duration {
        platform::now()
    }

    /// The date and time.
    fn wall_time(&self) -> SystemTime {
        platform::wall_time()
    }

    /// A pause, as between retries. The default needs no runtime.
    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        platform::sleep(duration)
    }

    /// A timer that races other work, as a timeout does. Only a virtual clock need tell it from
    /// [`sleep`](Self::sleep): it skips ahead for a pause, but not for an alarm alone.
    fn alarm(&self, duration: Duration) -> BoxFuture<'static, ()> {
        self.sleep(duration)
    }

    /// Runs work that no caller waits for on the present runtime, or gives back what is left to run.
    #[doc(hidden)]
    fn run_in_background(&self, work: BoxFuture<'static, ()>) -> Option<BoxFuture<'static, ()>> {
        Some(work)
    }

    /// Whether the transport's responses reach the layers as they are. Only then may a queued task show the
    /// layers a head early, since an adapter that wraps the transport may remove `Set-Cookie`, for one.
    #[doc(hidden)]
    fn keeps_heads(&self) -> bool {
        false
    }

    /// Adds a new client's share of each of this adapter's connection pools.
    #[doc(hidden)]
    fn join_pools(&self, _shares: &mut Vec<PoolShare>) {}

    /// Runs a blocking call's work on this thread. `Pending` means that it needs another thread, as
    /// it does if this one may belong to an async runtime.
    #[doc(hidden)]
    fn run_on_this_thread(&self, _work: Pin<&mut dyn Future<Output = ()>>) -> Poll<()> {
        Poll::Pending
    }
}

impl<A: Adapter + ?Sized> Adapter for Arc<A> {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        (**self).send(request)
    }
    fn send_upgrade<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        (**self).send_upgrade(request)
    }
    fn name(&self) -> &'static str {
        (**self).name()
    }
    fn has(&self, capability: Capability) -> bool {
        (**self).has(capability)
    }
    fn base_url(&self) -> Option<String> {
        (**self).base_url()
    }
    fn origin(&self) -> Option<String> {
        (**self).origin()
    }
    fn readable_cookies(&self) -> Option<String> {
        (**self).readable_cookies()
    }
    fn now(&self) -> Duration {
        (**self).now()
    }
    fn wall_time(&self) -> SystemTime {
        (**self).wall_time()
    }
    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        (**self).sleep(duration)
    }
    fn alarm(&self, duration: Duration) -> BoxFuture<'static, ()> {
        (**self).alarm(duration)
    }
    fn run_in_background(&self, work: BoxFuture<'static, ()>) -> Option<BoxFuture<'static, ()>> {
        (**self).run_in_background(work)
    }
    fn keeps_heads(&self) -> bool {
        (**self).keeps_heads()
    }
    fn join_pools(&self, shares: &mut Vec<PoolShare>) {
        (**self).join_pools(shares);
    }
    fn run_on_this_thread(&self, work: Pin<&mut dyn Future<Output = ()>>) -> Poll<()> {
        (**self).run_on_this_thread(work)
    }
}

/// A timer for an adapter's own limits, such as that on a handshake. It needs no runtime, and runs in
/// real time, as the network does, even where a test has paused tokio's clock.
///
/// ```
/// # use axios_core as axios;
/// # async fn example() {
/// axios::adapter::sleep(std::time::Duration::from_millis(10)).await;
/// # }
/// ```
pub fn sleep(duration: Duration) -> BoxFuture<'static, ()> {
    platform::sleep(duration)
}

/// Makes an adapter of a function, as axios's `adapter` takes one.
///
/// ```
/// # use axios_core as axios;
/// use axios::adapter::{self, Reply};
///
/// let echo = adapter::from_fn(async |request| Ok(Reply::new(request.open_body())));
/// let api = axios::ClientBuilder::new(echo).build()?;
/// # Ok::<(), axios::Error>(())
/// ```
pub fn from_fn<F>(send: impl Fn(Request) -> F + MaybeSend + MaybeSync + 'static) -> impl Adapter
where
    F: Future<Output = Result<Reply>> + MaybeSend + 'static,
{
    FromFn(move |request| Box::pin(send(request)) as BoxFuture<'static, _>)
}

struct FromFn<S>(S);

impl<S> Adapter for FromFn<S>
where
    S: Fn(Request) -> BoxFuture<'static, Result<Reply>> + MaybeSend + MaybeSync + 'static,
{
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        (self.0)(request.clone())
    }
}

/// Something that an adapter can do, or that its platform does in the core's place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Capability {
    /// It honours [`Config::get_proxy`](crate::Config::get_proxy).
    Proxy,
    /// It honours [`Config::get_socket_path`](crate::Config::get_socket_path).
    UnixSocket,
    /// It runs in a browser, which follows redirects, decompresses, keeps cookies and writes
    /// `User-Agent` and `Content-Length`. The adapter reports progress itself.
    Browser,
    /// It refuses some addresses. A cache then gives it no answer that came through an adapter
    /// which does not.
    AddressFilter,
}

/// The server's reason phrase, where it is not the usual one for the status.
#[derive(Clone, Debug)]
pub struct StatusText(pub(crate) String);

impl StatusText {
    /// Reads a phrase as UTF-8, or failing that as Latin-1.
    pub fn new(phrase: impl AsRef<[u8]>) -> Self {
        let bytes = phrase.as_ref();
        match str::from_utf8(bytes) {
            Ok(text) => Self(text.to_owned()),
            Err(_) => Self(bytes.iter().copied().map(char::from).collect()),
        }
    }

    /// The phrase.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// The place for headers that follow a body. An adapter keeps a clone, and fills it before the body ends.
#[derive(Clone, Default)]
pub struct Trailers(Arc<OnceLock<HeaderMap>>);

impl Trailers {
    /// Only the first call counts.
    pub fn set(&self, trailers: HeaderMap) {
        let _ = self.0.set(trailers);
    }

    /// The trailers, once they have come.
    pub fn get(&self) -> Option<&HeaderMap> {
        self.0.get()
    }
}

impl std::fmt::Debug for Trailers {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Trailers").field(&self.get().map(crate::formats::redact::Headers)).finish()
    }
}

/// Where a response came from, when the platform followed redirects to get it.
#[derive(Clone)]
pub struct FinalUrl(pub(crate) Uri);

impl FinalUrl {
    /// Wraps the URL.
    pub fn new(url: Uri) -> Self {
        Self(url)
    }

    /// The URL.
    pub fn url(&self) -> &Uri {
        &self.0
    }
}

impl std::fmt::Debug for FinalUrl {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&crate::formats::redact::redact_url(&self.0.to_string()))
    }
}
