//! Counting the clients of a connection pool, so that the last one to shut down closes it.

use std::fmt;
use std::sync::{Arc, Mutex, Weak};

use http::Uri;

use crate::platform::lock;
use crate::{MaybeSend, MaybeSync};

/// The operations that a client needs from a connection pool. An implementation holds the pool weakly.
pub trait SharedPool: MaybeSend + MaybeSync + 'static {
    /// Closes the idle connections.
    fn close_idle(&self);
    /// Returns the number of open connections to each host.
    fn connections(&self) -> Vec<ConnectionCount>;
}

/// The number of open connections to one host.
#[derive(Debug)]
pub struct ConnectionCount {
    /// The host's scheme and authority.
    pub origin: Uri,
    /// Connections with a request in flight.
    pub active: usize,
    /// Connections with no request in flight.
    pub idle: usize,
}

/// Tracks which clients use a connection pool.
#[derive(Default)]
pub struct PoolClients(Mutex<Weak<Box<dyn SharedPool>>>);

/// One client's handle to a connection pool. Dropping the handle closes no connections.
pub struct PoolShare(Arc<Box<dyn SharedPool>>);

/// A weak handle to a connection pool, for metrics. It does not count as one of the pool's clients.
#[cfg(feature = "opentelemetry-0_33")]
#[derive(Clone)]
pub(crate) struct PoolWatch(Weak<Box<dyn SharedPool>>);

impl PoolClients {
    /// Registers a client of the pool, and returns its handle.
    pub fn join(&self, pool: impl SharedPool) -> PoolShare {
        let mut clients = lock(&self.0);
        let share = clients.upgrade().unwrap_or_else(|| Arc::new(Box::new(pool)));
        *clients = Arc::downgrade(&share);
        PoolShare(share)
    }
}

impl PoolShare {
    /// Closes the idle connections, unless another client uses the pool.
    pub(crate) fn leave(self) {
        if let Some(pool) = Arc::into_inner(self.0) {
            pool.close_idle();
        }
    }

    /// If this pool is not in `watched`, adds it, and removes from `watched` any pools that have no
    /// clients.
    #[cfg(feature = "opentelemetry-0_33")]
    pub(crate) fn add_to(&self, watched: &mut Vec<PoolWatch>) {
        if !watched.iter().any(|watch| watch.0.as_ptr() == Arc::as_ptr(&self.0)) {
            watched.retain(|watch| watch.0.strong_count() > 0);
            watched.push(PoolWatch(Arc::downgrade(&self.0)));
        }
    }
}

#[cfg(feature = "opentelemetry-0_33")]
impl PoolWatch {
    pub(crate) fn connections(&self) -> Vec<ConnectionCount> {
        let Some(share) = self.0.upgrade().map(PoolShare) else { return Vec::new() };
        let counts = share.0.connections();
        // The last client may have shut down meanwhile, and left the pool open because it counted our
        // temporary handle as another client.
        share.leave();
        counts
    }
}

impl fmt::Debug for PoolClients {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PoolClients").finish_non_exhaustive()
    }
}

impl fmt::Debug for PoolShare {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PoolShare").finish_non_exhaustive()
    }
}
