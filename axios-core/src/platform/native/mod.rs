pub mod clock;
mod destination;
mod process;
mod timer;

use std::any::Any;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};
use std::thread::{self, Thread};

pub use clock::{now, random, sleep, spawn, wall_time};
pub use destination::Destination;
pub(crate) use destination::{create_to_replace, follow_links, is_special, replace};
pub use process::{PerProcess, unblock};

use base64::engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig};
use base64::prelude::{BASE64_STANDARD, Engine};

use super::ParsedUrl;

/// Expands to `dyn Trait + Send + Sync`. The wasm32 version of this macro omits `Send + Sync`.
macro_rules! shared_dyn {
    ($($bound:tt)+) => { dyn $($bound)+ + Send + Sync };
}

/// Means `Send` on every target except wasm32, where all types implement it.
pub trait MaybeSend: Send {}
impl<T: Send + ?Sized> MaybeSend for T {}

/// Means `Sync` on every target except wasm32, where all types implement it.
pub trait MaybeSync: Sync {}
impl<T: Sync + ?Sized> MaybeSync for T {}

/// A boxed future that is `Send` on every target except wasm32.
pub type BoxFuture<'a, T> = Pin<Box<dyn Future<Output = T> + Send + 'a>>;

pub(crate) type BoxStream<T> = Pin<Box<dyn futures_util::Stream<Item = T> + Send>>;
pub(crate) type BoxOnce = Box<dyn FnOnce(&str) + Send>;
pub(crate) type SharedAny = Arc<dyn Any + Send + Sync>;

/// True if WebSockets are opened by a JavaScript host, whose API does not accept custom headers.
pub(crate) const HOST_MAKES_WEBSOCKETS: bool = false;

/// A wrapper that makes a value `Send + Sync` on wasm32. Other targets need no wrapper.
pub type Portable<T> = T;

/// Wraps a value as [`Portable`].
pub fn portable<T>(value: T) -> Portable<T> {
    value
}

/// Runs a future on this thread, which sleeps while the future waits.
pub(crate) fn block_on<T>(work: impl Future<Output = T>) -> T {
    struct Unpark(Thread);

    impl Wake for Unpark {
        fn wake(self: Arc<Self>) {
            self.0.unpark();
        }
    }

    let waker = Waker::from(Arc::new(Unpark(thread::current())));
    let mut work = pin!(work);
    loop {
        match work.as_mut().poll(&mut Context::from_waker(&waker)) {
            Poll::Ready(output) => return output,
            Poll::Pending => thread::park(),
        }
    }
}

/// How many files and sockets the process may have open.
#[cfg(unix)]
pub fn max_descriptors() -> usize {
    let limit = rustix::process::getrlimit(rustix::process::Resource::Nofile).current;
    limit.and_then(|limit| limit.try_into().ok()).unwrap_or(usize::MAX)
}

/// Returns `usize::MAX`, since only Unix limits the number of open file descriptors.
#[cfg(not(unix))]
pub fn max_descriptors() -> usize {
    usize::MAX
}

pub(crate) fn parse_url(input: &str, base: Option<&str>) -> Result<ParsedUrl, String> {
    let parsed = match base {
        Some(base) => url::Url::parse(base).and_then(|base| base.join(input)),
        None => url::Url::parse(input),
    };
    let url = parsed.map_err(|error| error.to_string())?;
    let rest = &url[url::Position::BeforeHost..url::Position::AfterQuery];
    Ok(ParsedUrl {
        scheme: url.scheme().to_owned(),
        username: url.username().to_owned(),
        password: url.password().unwrap_or_default().to_owned(),
        bare: format!("{}://{rest}", url.scheme()),
    })
}

/// Decodes text with the encoding that a WHATWG label names. Returns `None` for an unknown label.
pub(crate) fn decode(label: &str, bytes: &[u8]) -> Option<String> {
    let encoding = encoding_rs::Encoding::for_label_no_replacement(label.as_bytes())?;
    Some(encoding.decode_without_bom_handling(bytes).0.into_owned())
}

pub(crate) fn encode_base64(bytes: &[u8]) -> String {
    BASE64_STANDARD.encode(bytes)
}

/// Decodes base64 with the "forgiving-base64 decode" algorithm of the WHATWG Infra standard.
pub(crate) fn decode_base64(text: &[u8]) -> Option<Vec<u8>> {
    const FORGIVING: GeneralPurposeConfig = GeneralPurposeConfig::new()
        .with_decode_padding_mode(DecodePaddingMode::Indifferent)
        .with_decode_allow_trailing_bits(true);
    let text: Vec<u8> = text.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
    GeneralPurpose::new(&base64::alphabet::STANDARD, FORGIVING).decode(text).ok()
}

/// Parses JSON. Validating UTF-8 once with SIMD is faster than letting the parser validate each string.
pub(crate) fn parse_json<'a, T: serde::Deserialize<'a>>(json: &'a [u8]) -> serde_json::Result<T> {
    match simdutf8::basic::from_utf8(json) {
        Ok(text) => serde_json::from_str(text),
        // Parse invalid UTF-8 anyway, since the malformed bytes may be in a field that `T` skips.
        Err(_) => serde_json::from_slice(json),
    }
}
