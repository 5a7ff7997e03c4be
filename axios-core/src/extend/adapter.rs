//! The `Adapter` trait: the interface between the client and the back end that does the I/O.
//!
//! An adapter sends one [`Request`] and returns one response. The client handles redirects,
//! decompression, cookies, limits, timeouts, cancellation and status checks.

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

/// The raw response that an adapter returns: a status and headers, and a body that may still be arriving.
/// Put any [`StatusText`], [`FinalUrl`] or [`Trailers`] in its extensions.
pub type Reply = http::Response<ByteStream>;

/// A back end that sends one request and returns one response. Only [`send`](Self::send) is required.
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
///
/// An adapter that opens its own connections can report them with [`Request::note_connection`]. It can
/// reuse the built-in network adapter's DNS resolver, root certificates and limits, which that adapter's
/// `settings()` returns.
///
/// # Adapters that queue requests
///
/// While a request waits in a queue, its credentials may change, or its call may end. To avoid sending such
/// a request:
///
/// 1. When a request arrives, call [`Request::take_permit`]. If that returns one of your own permits (a
///    value that you passed in step 2 or 3 to reserve a place in the queue), send the request without
///    queuing it.
/// 2. When a request reaches the front of the queue, call [`Request::is_outdated`]. If that returns `true`,
///    fail the request with the error from [`Request::withdraw`].
/// 3. When a response is a 401 or sets a cookie, call [`Request::keep_until_answered`], so that the layers
///    process the response before the next queued request is sent.
pub trait Adapter: MaybeSend + MaybeSync + 'static {
    /// Sends the request, and resolves once the response's status and headers have arrived.
    ///
    /// Dropping the future or the body must abort the request. A truncated body must yield an error, such
    /// as [`Error::network`].
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>>;

    /// Sends an [upgrade request](crate::Config::get_upgrade), over HTTP/1.1 and on a dedicated
    /// connection. A 101 response must have a [`Switched`] in its extensions. Return any other response
    /// as [`send`](Self::send) does. The default implementation fails with `ERR_NOT_SUPPORT`.
    fn send_upgrade<'a>(&'a self, _request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(std::future::ready(Err(Error::not_supported("an upgrade", self.name()))))
    }

    /// The adapter's name in error messages.
    fn name(&self) -> &'static str {
        "custom"
    }

    /// Returns `true` if the adapter has a capability. A call fails with `ERR_NOT_SUPPORT` if one of its
    /// options needs a missing capability.
    fn has(&self, _capability: Capability) -> bool {
        false
    }

    /// The URL to resolve a request's URL against, if it is still relative after the client's base URL is
    /// applied.
    fn base_url(&self) -> Option<String> {
        None
    }

    /// The origin of the browser page or worker. By default, XSRF tokens are sent only to this origin.
    fn origin(&self) -> Option<String> {
        None
    }

    /// The cookies that a script may read, as in `document.cookie`. The XSRF token is read from these
    /// when the platform stores the cookies.
    fn readable_cookies(&self) -> Option<String> {
        None
    }

    /// Monotonic time since any fixed start. To use your runtime's clock, override this, `wall_time` and `sleep`.
    fn now(&self) -> Duration {
        platform::now()
    }

    /// The current date and time.
    fn wall_time(&self) -> SystemTime {
        platform::wall_time()
    }

    /// Sleeps, for example between retries. The default implementation needs no runtime.
    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        platform::sleep(duration)
    }

    /// A timer for limiting how long other work takes, as in a timeout. It differs from
    /// [`sleep`](Self::sleep) only on a simulated clock, as in tests: such a clock jumps ahead to end a
    /// `sleep`, but does not jump if only `alarm` timers are pending.
    fn alarm(&self, duration: Duration) -> BoxFuture<'static, ()> {
        self.sleep(duration)
    }

    /// Spawns background work on the current runtime. Gives `work` back if this adapter cannot run it to
    /// completion.
    #[doc(hidden)]
    fn run_in_background(&self, work: BoxFuture<'static, ()>) -> Option<BoxFuture<'static, ()>> {
        Some(work)
    }

    /// Returns `true` if this is the built-in network adapter, or a wrapper that leaves its responses
    /// unchanged. `with_head_hook` callbacks run only in that case: they see the response headers before
    /// any wrapper does, and a wrapper might, for example, remove `Set-Cookie`.
    #[doc(hidden)]
    fn keeps_heads(&self) -> bool {
        false
    }

    /// Registers a new client with each of this adapter's connection pools, and adds the handles to
    /// `shares`.
    #[doc(hidden)]
    fn join_pools(&self, _shares: &mut Vec<PoolShare>) {}

    /// Runs a blocking call's future on this thread. Returns `Pending` if the future must run on another
    /// thread, for example because this thread might belong to an async runtime.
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

/// A timer for an adapter's own timeouts, such as a handshake timeout. It needs no runtime. It runs in
/// real time even if a test has paused tokio's clock, since the network does not pause.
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

/// Creates an adapter from a function, like the function form of axios's `adapter` option.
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

/// An optional feature of an adapter, or work that its platform does instead of the client.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Capability {
    /// The adapter supports [`Config::get_proxy`](crate::Config::get_proxy).
    Proxy,
    /// The adapter supports [`Config::get_socket_path`](crate::Config::get_socket_path).
    UnixSocket,
    /// The adapter runs in a browser, which follows redirects, decompresses, stores cookies and sets
    /// `User-Agent` and `Content-Length`. The adapter reports progress itself.
    Browser,
    /// The adapter blocks some IP addresses. Calls that use it do not get cached responses that were
    /// fetched through an adapter without such a filter.
    AddressFilter,
}

/// The server's reason phrase, if it is not the standard one for the status.
#[derive(Clone, Debug)]
pub struct StatusText(pub(crate) String);

impl StatusText {
    /// Decodes a reason phrase as UTF-8 or, if that fails, as Latin-1.
    pub fn new(phrase: impl AsRef<[u8]>) -> Self {
        let bytes = phrase.as_ref();
        match str::from_utf8(bytes) {
            Ok(text) => Self(text.to_owned()),
            Err(_) => Self(bytes.iter().copied().map(char::from).collect()),
        }
    }

    /// The reason phrase.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// A shared slot for a response's trailers. An adapter keeps a clone, and fills it before the body ends.
#[derive(Clone, Default)]
pub struct Trailers(Arc<OnceLock<HeaderMap>>);

impl Trailers {
    /// Stores the trailers. Later calls are ignored.
    pub fn set(&self, trailers: HeaderMap) {
        let _ = self.0.set(trailers);
    }

    /// The trailers, once they have arrived.
    pub fn get(&self) -> Option<&HeaderMap> {
        self.0.get()
    }
}

impl std::fmt::Debug for Trailers {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("Trailers").field(&self.get().map(crate::formats::redact::Headers)).finish()
    }
}

/// A response's final URL, when the platform followed the redirects itself.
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
