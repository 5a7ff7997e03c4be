//! The reaper: one task for each reactor, which closes expired idle connections and exits when none are
//! left.

use std::collections::hash_map::Entry;
use std::future::poll_fn;
use std::sync::{Arc, Weak};
use std::task::{Context, Poll};
use std::time::Duration;

use axios_core::__private::lock;
use axios_core::adapter::sleep;
use futures_util::future::{Either, select};
use tokio::sync::oneshot;

use super::Pool;

struct Reaper {
    pool: Weak<Pool>,
    reactor: u64,
}

impl Pool {
    /// Starts the task that closes idle connections on the host's I/O reactor, unless that task is running.
    /// Called before connections are opened, on the runtime that will own them.
    pub(super) fn ensure_reaper(self: &Arc<Self>, host: &super::Host) {
        let reactor = host.route.reactor;
        let (keep_running, mut pool_dropped) = oneshot::channel();
        match lock(&self.hosts).reapers.entry(reactor) {
            Entry::Occupied(_) => return,
            Entry::Vacant(entry) => entry.insert(keep_running),
        };
        let mut reaper = Reaper { pool: Arc::downgrade(self), reactor };
        let period = (self.setup.settings.idle_timeout / 2)
            .clamp(Duration::from_millis(10), Duration::from_secs(5));
        host.setup.spawn(async move {
            while let Either::Left(_) = select(sleep(period), &mut pool_dropped).await {
                let is_needed = poll_fn(|cx| Poll::Ready(reaper.sweep(cx))).await;
                if !is_needed {
                    return;
                }
            }
        });
    }
}

impl Reaper {
    /// Closes this reactor's expired idle connections. Returns true if any of its hosts remain in the pool.
    fn sweep(&mut self, cx: &mut Context<'_>) -> bool {
        let Some(pool) = self.pool.upgrade() else { return false };
        let is_ours = |host: &&Arc<super::Host>| host.route.reactor == self.reactor;
        let ours: Vec<_> = lock(&pool.hosts).by_route.values().filter(is_ours).cloned().collect();
        for host in ours {
            host.sweep(cx);
        }
        let mut hosts = lock(&pool.hosts);
        hosts.prune();
        let needed = hosts.by_route.values().any(|host| is_ours(&host));
        if !needed {
            hosts.reapers.remove(&self.reactor);
            self.pool = Weak::new();
        }
        needed
    }
}

/// A runtime drops its tasks when it shuts down. That runtime's sockets are then unusable, so the hosts that
/// use it are removed from the pool.
impl Drop for Reaper {
    fn drop(&mut self) {
        if let Some(pool) = self.pool.upgrade() {
            let mut hosts = lock(&pool.hosts);
            hosts.reapers.remove(&self.reactor);
            hosts.by_route.retain(|route, _| route.reactor != self.reactor);
        }
    }
}
