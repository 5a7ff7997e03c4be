//! The adapter: picks a route, takes a connection, and decides when sending again is safe.

use std::fmt;
use std::marker::PhantomData;
use std::sync::Arc;
use std::time::Duration;

use axios_core::adapter::{Adapter, Capability, Reply};
use axios_core::{BoxFuture, Request, Result, Stage};

use crate::builder::{Settings, TransportBuilder};
use crate::exchange::{Failure, Fate};
use crate::pool::{Checkout, Pool};
use crate::route::Route;
use crate::runtime::Runtime;
use crate::{connect, http1, http2};

/// How often a request that servers turn away unread, as after GOAWAY, is sent again.
const MOST_RESENDS: usize = 16;

/// HTTP over sockets, on the runtime `R`. Use it as `HyperAdapter` or `AsyncStdAdapter`.
///
/// Clones share one pool, so clients that are given clones share connections, like an agent in
/// axios.
pub struct Transport<R> {
    pool: Arc<Pool>,
    runtime: PhantomData<fn() -> R>,
}

impl<R: Runtime + Default> Transport<R> {
    /// An adapter with the default settings. Nothing is opened or loaded until it is used.
    pub fn new() -> Self {
        Self::with(Settings::default(), Arc::new(R::default()))
    }

    /// Starts on an adapter with other settings.
    pub fn builder() -> TransportBuilder<R> {
        TransportBuilder { settings: Settings::default(), runtime: PhantomData }
    }

    pub(crate) fn with(settings: Settings, runtime: Arc<dyn Runtime>) -> Self {
        Self { pool: Arc::new(Pool::new(settings, runtime)), runtime: PhantomData }
    }

    #[doc(hidden)]
    pub fn is_on_its_runtime(&self) -> bool {
        self.pool.runtime.is_current()
    }
}

async fn send(pool: &Arc<Pool>, request: &Request) -> Result<Reply> {
    let mut place = pool.queue(Route::of(request, pool)?).await;
    let (mut left, mut resends) = (false, 0);
    loop {
        // After one dead connection, the others that waited beside it are no better.
        let pooled = if left { None } else { place.checkout(!request.is_idempotent()).await };
        let reused = pooled.is_some();
        let connection = match pooled {
            Some(connection) => connection,
            None => Box::pin(connect::open(&place, left)).await.map_err(|it| it.with_sent(left))?,
        };
        let outcome = match connection {
            Checkout::Http1(connection) => http1::exchange(connection, &mut place, request).await,
            Checkout::Http2(share) => Box::pin(http2::exchange(share, &mut place, request)).await,
        };
        let Failure { error, fate } = match outcome {
            Ok(reply) => return Ok(reply),
            Err(failure) => failure,
        };
        left |= !matches!(fate, Fate::Unwritten | Fate::Refused) && error.stage() > Stage::NotSent;
        let again = match fate {
            Fate::Refused => true,
            Fate::Unwritten => reused,
            Fate::Unanswered => reused && request.is_idempotent(),
            Fate::Final => false,
        };
        resends += 1;
        if !again || resends > MOST_RESENDS || !request.body().is_replayable() {
            return Err(error.with_sent(left));
        }
    }
}

impl<R: 'static> Adapter for Transport<R> {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(send(&self.pool, request))
    }

    fn name(&self) -> &'static str {
        self.pool.runtime.name()
    }

    fn has(&self, capability: Capability) -> bool {
        capability == Capability::Proxy || (capability == Capability::UnixSocket && cfg!(unix))
    }

    fn sleep(&self, duration: Duration) -> BoxFuture<'static, ()> {
        self.pool.runtime.sleep(duration)
    }

    fn run_in_background(&self, work: BoxFuture<'static, ()>) -> Option<BoxFuture<'static, ()>> {
        if !self.pool.runtime.is_current() {
            return Some(work);
        }
        self.pool.runtime.spawn(work);
        None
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
            .field("runtime", &self.pool.runtime.name())
            .finish_non_exhaustive()
    }
}
