//! The pool's handle for one `Route` (a server, and how it is reached). It reports events to the pool's state
//! machine, and runs the resulting actions.

use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, Weak};
use std::task::Context;
use std::time::Duration;

use axios_core::__private::{ConnectionCount, Queue, clock, is_in_layer_task, lock};
use axios_core::Result;
use tokio::sync::{Notify, oneshot};

use super::Pool;
use super::checkout::{Checkout, is_usable};
use crate::connect::Addresses;
use crate::policy::pool::{self, Action, HostId, Need, PoolState};
use crate::queue::HostQueue;
use crate::route::Route;
use crate::settings::Setup;
use crate::{http1, http2};

pub(super) struct DriverTypes;

impl pool::DriverTypes for DriverTypes {
    type Http1 = Box<http1::Connection>;
    type Http2 = Arc<http2::Connection>;
    type Sender = oneshot::Sender<Result<Checkout>>;
}

pub(super) type Connection = pool::Connection<DriverTypes>;

/// The state that all of a pool's hosts share.
pub(super) struct Shared {
    pub(super) state: Mutex<PoolState<DriverTypes>>,
    /// Limits the use of file descriptors. Each connection and each connection attempt holds one `Permit`
    /// from this queue.
    pub(super) sockets: Arc<Queue>,
}

pub(crate) struct Host {
    pub(crate) route: Route,
    pub(crate) setup: Arc<Setup>,
    pub(crate) queue: Arc<HostQueue>,
    pub(crate) http2_responses: AtomicU64,
    pub(super) id: HostId,
    pub(super) pool: Weak<Pool>,
    pub(super) shared: Arc<Shared>,
    /// Notifies the `Dialer` task when a call starts to wait or a connection attempt ends.
    pub(super) changed: Notify,
    pub(super) addresses: Addresses,
    /// Counts the open connections: each of them holds a clone.
    pub(super) connections: Arc<()>,
    /// True if this entry was created by a middleware layer's background task, such as a token refresh.
    pub(super) is_for_layer_tasks: bool,
}

impl Host {
    pub(super) fn new(route: Route, pool: &Arc<Pool>, shared: Arc<Shared>) -> Self {
        let settings = &pool.setup.settings;
        let id = lock(&shared.state).add_host(route.versions(settings.versions));
        Self {
            route,
            setup: pool.setup_for_caller().clone(),
            queue: HostQueue::new(settings.max_per_host),
            http2_responses: AtomicU64::new(0),
            id,
            pool: Arc::downgrade(pool),
            shared,
            changed: Notify::new(),
            addresses: Addresses::default(),
            connections: Arc::default(),
            is_for_layer_tasks: is_in_layer_task(),
        }
    }

    /// Applies an event to the pool's state, then runs the resulting actions with the lock released. The lock
    /// must be released because an action can drop a `Checkout` whose call has gone away, and that drop takes
    /// the lock again.
    pub(super) fn update<T>(
        self: &Arc<Self>,
        event: impl FnOnce(&mut PoolState<DriverTypes>, HostId) -> T,
    ) -> T {
        let mut state = lock(&self.shared.state);
        let output = event(&mut state, self.id);
        let actions = state.take_actions();
        drop(state);
        if let Some(actions) = actions {
            self.run_actions(actions);
        }
        output
    }

    #[cold]
    fn run_actions(self: &Arc<Self>, actions: Vec<Action<DriverTypes>>) {
        for action in actions {
            match action {
                Action::Grant(call, connection) => {
                    drop(call.send(Ok(Checkout::new(connection, self))))
                }
                Action::Fail(call, error) => drop(call.send(Err(error))),
                Action::Close(connection) => drop(connection),
            }
        }
    }

    /// Returns a free HTTP/1 connection to the pool, unless it must not be reused.
    #[inline]
    pub(super) fn offer(self: &Arc<Self>, connection: Box<http1::Connection>) {
        let is_new = connection.is_new();
        let is_retired = !is_new && connection.info.is_retired();
        if connection.keep_alive() != Some(Duration::ZERO) && !is_retired {
            self.update(|state, id| state.offer(id, connection, is_new, clock::instant()));
        }
    }

    pub(crate) fn use_http1_only(self: &Arc<Self>) {
        self.update(PoolState::use_http1_only);
    }

    pub(super) fn has_idle(&self) -> bool {
        lock(&self.shared.state).idle_count(self.id) > 0
    }

    pub(super) fn count_connections(&self) -> Option<ConnectionCount> {
        let scheme = if self.route.secure { "https" } else { "http" };
        let origin = format!("{scheme}://{}", self.route.authority).parse().ok()?;
        let idle = lock(&self.shared.state).idle_count(self.id);
        let open = Arc::strong_count(&self.connections) - 1;
        Some(ConnectionCount { origin, active: open.saturating_sub(idle), idle })
    }

    /// Closes idle connections that have expired, or that the server has closed.
    pub(super) fn sweep(self: &Arc<Self>, cx: &mut Context<'_>) {
        let timeout = self.setup.settings.idle_timeout;
        let keep =
            |connection: &mut _, since| is_usable(connection, since, timeout, Need::Probed, cx);
        self.update(|state, id| state.retain_idle(id, keep));
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        let mut state = lock(&self.shared.state);
        state.remove_host(self.id);
        let closed = state.take_actions();
        drop(state);
        drop(closed);
    }
}
