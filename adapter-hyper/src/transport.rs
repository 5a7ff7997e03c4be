//! `Transport`, the adapter that sends requests over TCP and Unix sockets.

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use axios_core::__private::PoolShare;
use axios_core::__private::{Schedule, yield_once};
use axios_core::adapter::{Adapter, Capability, Reply};
use axios_core::{BoxFuture, ByteStream, Request, Result};
use futures_util::StreamExt;

use crate::background::{is_streamed, send_in_task};
use crate::builder::TransportBuilder;
use crate::exchange::Incoming;
use crate::pool::Pool;
use crate::route::Route;
use crate::runtime::{Runtime, blocking, tokio};
use crate::settings::{Settings, Setup};
use crate::shared_settings::TransportSettings;

/// An adapter that sends HTTP over sockets, on the runtime `R`. Use it as `HyperAdapter` or
/// `AsyncStdAdapter`.
///
/// Clones share one connection pool. Give clones to several clients to share connections between them, as
/// with an agent in axios.
///
/// ```
/// # use axios_adapter_hyper::HyperAdapter;
/// # fn example(builder: axios_core::ClientBuilder) -> axios_core::Result<()> {
/// let pool = HyperAdapter::builder().max_connections_per_host(16).build()?;
/// let ada = builder.clone().adapter(pool.clone()).bearer_auth("ada's token").build()?;
/// let bob = builder.adapter(pool).bearer_auth("bob's token").build()?;
/// # Ok(()) }
/// ```
pub struct Transport<R> {
    pool: Arc<Pool>,
    runtime: PhantomData<fn() -> R>,
}

impl<R: Runtime + Default> Transport<R> {
    /// Creates an adapter with the default settings. Nothing is opened or loaded until it is used.
    pub fn new() -> Self {
        Self::with(Settings::default(), Arc::new(R::default()))
    }

    /// Returns a builder for an adapter with custom settings.
    pub fn builder() -> TransportBuilder<R> {
        TransportBuilder { settings: Settings::default(), runtime: PhantomData }
    }

    pub(crate) fn with(settings: Settings, runtime: Arc<dyn Runtime>) -> Self {
        let setup = Setup { settings: Arc::new(settings), runtime };
        Self { pool: Arc::new(Pool::new(setup)), runtime: PhantomData }
    }

    #[doc(hidden)]
    pub fn is_on_its_runtime(&self) -> bool {
        self.pool.setup.runtime.is_current()
    }
}

impl<R> Transport<R> {
    /// Returns this adapter's settings, for another adapter that opens its own connections.
    ///
    /// # Errors
    /// If this adapter has a `connector` or uses `native_tls`, which another adapter cannot use.
    pub fn settings(&self) -> Result<TransportSettings> {
        TransportSettings::of(&self.pool.setup)
    }
}

async fn send(pool: &Arc<Pool>, request: &Request) -> Result<Reply> {
    let host = pool.host(Route::of(request, pool.setup_for_caller())?);
    let Some((permit, inline_calls)) = host.queue.try_inline() else {
        return Box::pin(send_in_task(host, request)).await;
    };
    let schedule = Schedule::of(request);
    if inline_calls > 4 && !blocking::is_blocking() {
        // Yielding lets the other ready calls reach this point too, so their requests are written in one
        // burst. The server is then woken once for all of them, rather than once for each.
        yield_once().await;
    }
    let (head, body) = crate::send::send(&host, request, schedule, None).await?.into_parts();
    let body = match body {
        Incoming::Whole(bytes) => bytes.into(),
        Incoming::Arriving(body) if is_streamed(request.config(), head.status) => body,
        // The closure owns `permit`, so the slot in the per-host limit is freed when the body ends or is
        // dropped.
        Incoming::Arriving(body) => ByteStream::new(body.inspect(move |_| _ = &permit)),
    };
    Ok(Reply::from_parts(head, body))
}

impl<R: 'static> Adapter for Transport<R> {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(send(&self.pool, request))
    }

    fn send_upgrade<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async { crate::upgrade::send(self.pool.setup_for_caller(), request).await })
    }

    fn name(&self) -> &'static str {
        self.pool.setup.runtime.name()
    }

    fn has(&self, capability: Capability) -> bool {
        match capability {
            Capability::Proxy => true,
            Capability::UnixSocket => cfg!(unix),
            Capability::AddressFilter => self.pool.setup.settings.address_filter.is_some(),
            _ => false,
        }
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        self.pool.setup_for_caller().runtime.sleep(duration)
    }

    fn join_pools(&self, shares: &mut Vec<PoolShare>) {
        shares.push(self.pool.join());
    }

    fn keeps_heads(&self) -> bool {
        true
    }

    fn run_in_background(&self, work: BoxFuture<'static, ()>) -> Option<BoxFuture<'static, ()>> {
        if !self.pool.setup.runtime.is_current() {
            return Some(work);
        }
        self.pool.setup.runtime.spawn(work);
        None
    }

    fn run_on_this_thread(&self, work: Pin<&mut dyn Future<Output = ()>>) -> Poll<()> {
        if self.pool.setup.runtime.needs_this_thread() || tokio::runs_tasks_here() {
            Poll::Pending
        } else {
            blocking::block_on(work)
        }
    }
}

impl<R: Runtime + Default> Default for Transport<R> {
    fn default() -> Self {
        Self::new()
    }
}

impl<R> Clone for Transport<R> {
    fn clone(&self) -> Self {
        Self { pool: self.pool.clone(), runtime: PhantomData }
    }
}

impl<R> fmt::Debug for Transport<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transport")
            .field("runtime", &self.pool.setup.runtime.name())
            .finish_non_exhaustive()
    }
}
