//! Counting the clients of a connection pool, so that the last one to shut down closes it.

use std::fmt;
use std::sync::{Arc, Mutex, Weak};

use crate::platform::lock;
use crate::{MaybeSend, MaybeSync};

type CloseIdle = Box<shared_dyn!(Fn())>;

/// A pool's record of its clients.
#[derive(Default)]
pub struct PoolClients(Mutex<Weak<CloseIdle>>);

/// One client's use of a pool. Dropping it closes nothing.
pub struct PoolShare(Arc<CloseIdle>);

impl PoolClients {
    /// Adds a client. `close_idle` closes the pool's idle connections.
    pub fn join(&self, close_idle: impl Fn() + MaybeSend + MaybeSync + 'static) -> PoolShare {
        let mut clients = lock(&self.0);
        let share = clients.upgrade().unwrap_or_else(|| Arc::new(Box::new(close_idle)));
        *clients = Arc::downgrade(&share);
        PoolShare(share)
    }
}

impl PoolShare {
    /// Closes the idle connections, unless another client uses the pool.
    pub(crate) fn leave(self) {
        if let Some(close_idle) = Arc::into_inner(self.0) {
            close_idle();
        }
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
