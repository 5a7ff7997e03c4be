//! One route's connections, and a caller's place among them.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use axios_core::__private::lock;
use axios_core::{Config, StatusCode};
use tokio::sync::Semaphore;

use super::Pool;
use crate::route::Route;
use crate::{http1, http2};

/// A reactor that was busy or blocked may have missed a close. Past this much idleness the
/// socket itself is asked.
const TRUSTED_IDLENESS: Duration = Duration::from_millis(20);

pub(super) struct Host {
    pub(super) route: Route,
    turns: Semaphore,
    connections: Mutex<Connections>,
    /// Held while connecting to a host that may speak HTTP/2, so that a burst opens one connection.
    gate: tokio::sync::Mutex<()>,
    speaks_http1: AtomicBool,
}

#[derive(Default)]
struct Connections {
    /// Oldest first.
    idle: VecDeque<Idle>,
    /// HTTP/2 connections in use, with how many streams each has.
    shared: Vec<(Arc<http2::Connection>, usize)>,
}

struct Idle {
    connection: Connection,
    since: Instant,
    _counted: Counted,
}

enum Connection {
    Http1(Box<http1::Connection>),
    Http2(Arc<http2::Connection>),
}

/// One in the pool's count of idle connections, for as long as it lives.
struct Counted(Arc<AtomicUsize>);

impl Drop for Counted {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}

impl Idle {
    fn new(connection: Connection, pool: &Pool) -> Self {
        pool.idle.fetch_add(1, Ordering::Relaxed);
        Self { connection, since: Instant::now(), _counted: Counted(pool.idle.clone()) }
    }

    fn is_usable(&mut self, timeout: Duration, careful: bool, cx: &mut Context<'_>) -> bool {
        let waited = self.since.elapsed();
        let probe = careful || waited > TRUSTED_IDLENESS;
        waited < timeout
            && match &mut self.connection {
                Connection::Http1(it) => it.is_usable(probe, cx),
                // Servers send frames of their own just after a response, so those say nothing yet.
                Connection::Http2(it) => {
                    it.is_open() && it.has_room(0) && (waited <= TRUSTED_IDLENESS || it.is_quiet())
                }
            }
    }
}

impl Host {
    pub(super) fn new(route: Route, pool: &Pool) -> Self {
        Self {
            route,
            turns: Semaphore::new(pool.settings.max_per_host),
            connections: Mutex::default(),
            gate: tokio::sync::Mutex::new(()),
            speaks_http1: AtomicBool::new(false),
        }
    }

    pub(super) fn oldest_idle(&self) -> Option<Instant> {
        lock(&self.connections).idle.front().map(|idle| idle.since)
    }

    pub(super) fn close_oldest_idle(&self) {
        lock(&self.connections).idle.pop_front();
    }

    /// Closes idle connections that have expired, or that the server has closed.
    pub(super) fn sweep(&self, timeout: Duration, cx: &mut Context<'_>) {
        lock(&self.connections).idle.retain_mut(|idle| idle.is_usable(timeout, true, cx));
    }
}

/// A connection to send on.
pub(crate) enum Checkout {
    Http1(Box<http1::Connection>),
    Http2(Share),
}

/// A caller's turn on a host. Dropping it lets the next caller in.
pub(crate) struct Place {
    pub(crate) pool: Arc<Pool>,
    host: Arc<Host>,
    has_turn: bool,
}

impl Place {
    pub(super) async fn take(pool: Arc<Pool>, host: Arc<Host>) -> Self {
        // `try_acquire` is cheaper, and fails while anyone is queued. Nothing closes the semaphore.
        let has_turn = match host.turns.try_acquire() {
            Ok(turn) => Ok(turn),
            Err(_) => host.turns.acquire().await,
        }
        .map(|turn| turn.forget())
        .is_ok();
        Self { pool, host, has_turn }
    }

    pub(crate) fn route(&self) -> &Route {
        &self.host.route
    }

    /// A place for the response body to keep. A stream's has no turn, so it blocks nobody.
    pub(crate) fn hand_over(&mut self, config: &Config, status: StatusCode) -> Self {
        let streamed = config.is_stream() && config.accepts_status(status);
        let has_turn = !streamed && std::mem::take(&mut self.has_turn);
        Self { pool: self.pool.clone(), host: self.host.clone(), has_turn }
    }

    /// A live connection, if there is one. `careful` is for a request that cannot be sent twice.
    pub(crate) fn checkout(&self, careful: bool) -> impl Future<Output = Option<Checkout>> {
        poll_fn(move |cx| {
            loop {
                let mut connections = lock(&self.host.connections);
                let has_room =
                    |(it, streams): &&mut (Arc<http2::Connection>, usize)| it.has_room(*streams);
                if let Some((connection, streams)) = connections.shared.iter_mut().find(has_room) {
                    *streams += 1;
                    return Poll::Ready(Some(self.share(connection.clone())));
                }
                let Some(mut idle) = connections.idle.pop_back() else { return Poll::Ready(None) };
                if let Connection::Http2(connection) = &idle.connection {
                    // Under the lock, so that the next caller finds it among the shared ones.
                    let connection = connection.clone();
                    if idle.is_usable(self.pool.settings.idle_timeout, careful, cx) {
                        connections.shared.push((connection.clone(), 1));
                        return Poll::Ready(Some(self.share(connection)));
                    }
                    continue;
                }
                drop(connections);
                if idle.is_usable(self.pool.settings.idle_timeout, careful, cx)
                    && let Connection::Http1(connection) = idle.connection
                {
                    return Poll::Ready(Some(Checkout::Http1(connection)));
                }
            }
        })
    }

    /// Waits until nobody else is connecting, unless the host is known to speak only HTTP/1.
    pub(crate) async fn pass_gate(&self) -> Option<tokio::sync::MutexGuard<'_, ()>> {
        let needed = || !self.host.speaks_http1.load(Ordering::Relaxed);
        if needed() { Some(self.host.gate.lock().await).filter(|_| needed()) } else { None }
    }

    /// The newest HTTP/2 connection in use, which may not have heard its stream limit yet.
    pub(crate) fn newest_shared(&self) -> Option<Arc<http2::Connection>> {
        lock(&self.host.connections).shared.last().map(|(connection, _)| connection.clone())
    }

    pub(crate) fn adopt_http1(&self, connection: Box<http1::Connection>) -> Checkout {
        self.host.speaks_http1.store(true, Ordering::Relaxed);
        Checkout::Http1(connection)
    }

    pub(crate) fn adopt_http2(&self, connection: Arc<http2::Connection>) -> Checkout {
        self.host.speaks_http1.store(false, Ordering::Relaxed);
        lock(&self.host.connections).shared.push((connection.clone(), 1));
        self.share(connection)
    }

    fn share(&self, connection: Arc<http2::Connection>) -> Checkout {
        Checkout::Http2(Share { connection, pool: self.pool.clone(), host: self.host.clone() })
    }

    pub(crate) fn give_back(&self, connection: Box<http1::Connection>) {
        let idle = Idle::new(Connection::Http1(connection), &self.pool);
        lock(&self.host.connections).idle.push_back(idle);
        self.pool.trim();
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        if self.has_turn {
            self.host.turns.add_permits(1);
        }
    }
}

/// One stream's share of an HTTP/2 connection. When the last is dropped the connection is idle.
pub(crate) struct Share {
    pub(crate) connection: Arc<http2::Connection>,
    pool: Arc<Pool>,
    host: Arc<Host>,
}

impl Drop for Share {
    fn drop(&mut self) {
        let mut connections = lock(&self.host.connections);
        let is_ours = |(it, _): &(Arc<http2::Connection>, usize)| Arc::ptr_eq(it, &self.connection);
        let Some(at) = connections.shared.iter().position(is_ours) else { return };
        connections.shared[at].1 -= 1;
        if connections.shared[at].1 == 0 {
            let (connection, _) = connections.shared.remove(at);
            if connection.is_open() {
                connections.idle.push_back(Idle::new(Connection::Http2(connection), &self.pool));
                drop(connections);
                self.pool.trim();
            }
        }
    }
}
