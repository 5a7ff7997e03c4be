//! One route's connections, and the calls that wait for one.
//!
//! A connection that is opened or set free goes to the call that has waited longest. Nothing is
//! handed over under the lock, since a lease that finds its call gone takes that lock as it drops.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, Weak};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use axios_core::__private::{clock, lock};
use axios_core::Result;
use tokio::sync::{Notify, oneshot};

use super::checkout::{Checkout, Lease};
use super::idle::{Connection, Idle};
use super::{Pool, dialer};
use crate::connect::Stalled;
use crate::queue::HostQueue;
use crate::route::Route;
use crate::settings::{Setup, Versions};
use crate::task::runtime_is_gone;
use crate::{http1, http2};

pub(crate) struct Host {
    pub(crate) route: Route,
    pub(crate) setup: Arc<Setup>,
    pub(super) pool: Weak<Pool>,
    pub(crate) queue: Arc<HostQueue>,
    pub(crate) http2_responses: AtomicU64,
    pub(super) state: Mutex<State>,
    /// Tells the dialer that a call has begun to wait.
    pub(super) waiter_added: Notify,
    /// When a new connection was last taken. It is held meanwhile, and locked before `state`.
    pub(super) last_admitted: Mutex<Option<Instant>>,
    pub(super) stalled: Stalled,
    idle_count: Arc<AtomicUsize>,
}

pub(super) struct State {
    /// The next to be used is last.
    idle: VecDeque<Idle>,
    /// HTTP/2 connections in use, with how many streams each has.
    shared: Vec<(Arc<http2::Connection>, usize)>,
    /// Oldest first.
    pub(super) waiters: VecDeque<Waiter>,
    pub(super) last_served: Option<Instant>,
    pub(super) has_dialer: bool,
    /// Whether the latest dialer has begun an attempt beside a slow one. It outlasts that dialer,
    /// as does an attempt that is given up in the middle of a poll.
    pub(super) has_spares: bool,
    pub(super) versions: Versions,
    /// How many calls the next connection is likely to carry at once.
    pub(super) calls_per_connection: usize,
}

pub(super) struct Waiter {
    pub(super) since: Instant,
    need: Need,
    pub(super) deliver: oneshot::Sender<Result<Checkout>>,
}

/// Which HTTP/1 connections will do for a request.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Need {
    Any,
    /// It cannot be sent twice, so the socket is asked first whether it is still open.
    Probed,
    /// It has met a dead connection, and those that waited beside that one are no better.
    New,
}

enum Found {
    Now(Checkout),
    Later(oneshot::Receiver<Result<Checkout>>, Instant),
}

impl Host {
    pub(super) fn new(route: Route, pool: &Arc<Pool>) -> Self {
        let versions = route.versions(pool.setup.settings.versions);
        let state = State {
            idle: VecDeque::new(),
            shared: Vec::new(),
            waiters: VecDeque::new(),
            last_served: None,
            has_dialer: false,
            has_spares: false,
            versions,
            calls_per_connection: if versions == Versions::Http1 { 1 } else { usize::MAX },
        };
        Self {
            route,
            setup: pool.setup_for_caller().clone(),
            pool: Arc::downgrade(pool),
            queue: HostQueue::new(pool.setup.settings.max_per_host),
            http2_responses: AtomicU64::new(0),
            state: Mutex::new(state),
            waiter_added: Notify::new(),
            last_admitted: Mutex::default(),
            stalled: Stalled::default(),
            idle_count: pool.idle.clone(),
        }
    }

    /// A live connection, for a call that has a permit. `waiting_since` is set if it has to wait.
    pub(crate) async fn checkout(
        self: &Arc<Self>,
        need: Need,
        waiting_since: &mut Option<Instant>,
    ) -> Result<Checkout> {
        loop {
            let mut delivered = match poll_fn(|cx| Poll::Ready(self.find(need, cx))).await {
                Found::Now(checkout) => return Ok(checkout),
                Found::Later(delivery, since) => {
                    waiting_since.get_or_insert(since);
                    delivery.await.map_err(|_| runtime_is_gone())??
                }
            };
            // This call may not have been polled for a long time since.
            let is_alive = poll_fn(|cx| match &mut delivered {
                Checkout::Http1(connection) => {
                    Poll::Ready(connection.is_new() || connection.probe(cx))
                }
                Checkout::Http2(_) => Poll::Ready(true),
            });
            if is_alive.await {
                return Ok(delivered);
            }
        }
    }

    fn find(self: &Arc<Self>, need: Need, cx: &mut Context<'_>) -> Found {
        let timeout = self.setup.settings.idle_timeout;
        loop {
            let mut state = lock(&self.state);
            if let Some(at) = state.shared_with_room() {
                return Found::Now(Checkout::Http2(self.lease(&mut state.shared[at])));
            }
            let Some(mut idle) = state.newest_idle(need) else {
                return self.wait(state, need);
            };
            if let Connection::Http2(connection) = &idle.connection {
                // Under the lock, so that the next call finds it among the shared ones.
                let connection = connection.clone();
                if idle.is_usable(timeout, need, cx) {
                    state.shared.push((connection.clone(), 1));
                    return Found::Now(Checkout::Http2(Lease { connection, host: self.clone() }));
                }
                continue;
            }
            drop(state);
            if idle.is_usable(timeout, need, cx)
                && let Connection::Http1(connection) = idle.connection
            {
                return Found::Now(Checkout::Http1(connection));
            }
        }
    }

    fn wait(self: &Arc<Self>, mut state: MutexGuard<'_, State>, need: Need) -> Found {
        let (deliver, delivery) = oneshot::channel();
        let since = clock::instant();
        state.waiters.push_back(Waiter { since, need, deliver });
        let has_dialer = std::mem::replace(&mut state.has_dialer, true);
        drop(state);
        if has_dialer {
            self.waiter_added.notify_one()
        } else {
            dialer::start(self.clone())
        }
        Found::Later(delivery, since)
    }

    fn lease(
        self: &Arc<Self>,
        (connection, streams): &mut (Arc<http2::Connection>, usize),
    ) -> Lease {
        *streams += 1;
        Lease { connection: connection.clone(), host: self.clone() }
    }

    /// Takes an HTTP/1 connection that is new, or free again.
    pub(crate) fn offer(&self, mut connection: Box<http1::Connection>) {
        if connection.keep_alive() == Some(Duration::ZERO) {
            return;
        }
        loop {
            let mut state = lock(&self.state);
            let can_serve = |need| need != Need::New || connection.is_new();
            let Some(waiter) = state.next_waiter(can_serve) else {
                // One that has carried nothing may still be in the server's backlog, so it goes last.
                let place = if connection.is_new() { 0 } else { state.idle.len() };
                state
                    .idle
                    .insert(place, Idle::new(Connection::Http1(connection), &self.idle_count));
                drop(state);
                self.trim();
                return;
            };
            drop(state);
            match waiter.deliver.send(Ok(Checkout::Http1(connection))) {
                Err(Ok(Checkout::Http1(unwanted))) => connection = unwanted,
                _ => return,
            }
        }
    }

    pub(super) fn add_shared(self: &Arc<Self>, connection: Arc<http2::Connection>) {
        let mut state = lock(&self.state);
        if state.versions != Versions::Http1 {
            state.shared.push((connection, 0));
        }
        self.lease_free_streams(state);
    }

    /// Leases the HTTP/2 streams that are free to waiting calls. A connection left with none is idle.
    pub(super) fn lease_free_streams<'a>(self: &'a Arc<Self>, mut state: MutexGuard<'a, State>) {
        while !state.waiters.is_empty()
            && let Some(at) = state.shared_with_room()
            && let Some(waiter) = state.next_waiter(|_| true)
        {
            let lease = self.lease(&mut state.shared[at]);
            drop(state);
            let _ = waiter.deliver.send(Ok(Checkout::Http2(lease)));
            state = lock(&self.state);
        }
        let State { shared, idle, .. } = &mut *state;
        let is_only_one = shared.len() + idle.len() == 1;
        for (connection, _) in shared.extract_if(.., |(_, streams)| *streams == 0) {
            // Many grown windows would let streams that nobody reads take much memory.
            let is_wanted = is_only_one || !connection.has_grown_window();
            if is_wanted && connection.is_open() && connection.has_room(0) {
                idle.push_back(Idle::new(Connection::Http2(connection), &self.idle_count));
            }
        }
        drop(state);
        self.trim();
    }

    /// From now on, as the server has asked.
    pub(crate) fn use_http1_only(&self) {
        let mut state = lock(&self.state);
        state.versions = Versions::Http1;
        state.calls_per_connection = 1;
        for (connection, _) in &state.shared {
            connection.retire();
        }
        state.idle.retain(|idle| matches!(idle.connection, Connection::Http1(_)));
    }

    pub(super) fn oldest_idle(&self) -> Option<Instant> {
        lock(&self.state).idle.front().map(|idle| idle.since)
    }

    pub(super) fn close_oldest_idle(&self) {
        lock(&self.state).idle.pop_front();
    }

    /// Closes idle connections that have expired, or that the server has closed.
    pub(super) fn sweep(&self, cx: &mut Context<'_>) {
        let timeout = self.setup.settings.idle_timeout;
        lock(&self.state).idle.retain_mut(|idle| idle.is_usable(timeout, Need::Probed, cx));
    }

    fn trim(&self) {
        if self.idle_count.load(Ordering::Relaxed) > self.setup.settings.max_idle
            && let Some(pool) = self.pool.upgrade()
        {
            pool.trim();
        }
    }
}

impl State {
    /// In a burst, an HTTP/1 connection that comes too late for its call is kept for the next.
    pub(super) fn are_attempts_surplus(&self) -> bool {
        let has_waiters = self.waiters.iter().any(|waiter| !waiter.deliver.is_closed());
        !has_waiters && (self.has_spares || self.calls_per_connection > 1)
    }

    fn shared_with_room(&self) -> Option<usize> {
        self.shared.iter().position(|(connection, streams)| connection.has_room(*streams))
    }

    fn newest_idle(&mut self, need: Need) -> Option<Idle> {
        if need != Need::New {
            return self.idle.pop_back();
        }
        let at =
            self.idle.iter().rposition(|idle| matches!(idle.connection, Connection::Http2(_)))?;
        self.idle.remove(at)
    }

    /// Takes the call that has waited longest, of those that are still there and can be served.
    fn next_waiter(&mut self, can_serve: impl Fn(Need) -> bool) -> Option<Waiter> {
        let is_next = |waiter: &Waiter| !waiter.deliver.is_closed() && can_serve(waiter.need);
        let at = self.waiters.iter().position(is_next)?;
        self.last_served = Some(clock::instant());
        self.waiters.remove(at)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        let mut state = lock(&self.host.state);
        let mut shared = state.shared.iter_mut();
        let ours = shared.find(|(connection, _)| Arc::ptr_eq(connection, &self.connection));
        if let Some((_, streams)) = ours {
            *streams -= 1;
        }
        self.host.lease_free_streams(state);
    }
}
