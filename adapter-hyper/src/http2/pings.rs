//! HTTP/2 keep-alive pings, which detect whether a silent server is still there.
//!
//! Only a connection with open requests is pinged, since servers penalize needless pings. While a pong is
//! late, the connection takes no new requests, which costs little if the server was only slow. Closing the
//! connection would fail its requests, so that happens only if the user has set a ping timeout.

use std::future::pending;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::Duration;

use axios_core::__private::{Liveness, Permit, PingLimits, Verdict, clock, lock};
use axios_core::adapter::sleep;
use futures_util::future::{Either, select};
use h2::{Ping, PingPong};
use tokio::sync::{Notify, oneshot};

use crate::settings::Settings;
use crate::socket::Socket;

/// The longest wait for a pong when the ping is only meant to confirm how much the server has read.
const MAX_PONG_WAIT: Duration = Duration::from_secs(3);

/// The liveness state of an HTTP/2 connection, shared by its task, its streams and the pool.
pub(super) struct Health {
    socket: Weak<Mutex<Box<dyn Socket>>>,
    pub(super) socket_permit: OnceLock<Permit>,
    streams: AtomicUsize,
    /// The server's limit on concurrent streams. It is 1 until the server's SETTINGS arrive.
    pub(super) max_streams: AtomicUsize,
    /// Whether there has been any activity since the last periodic check for silence.
    was_active: AtomicBool,
    /// True if nothing has been received since the last request started.
    awaits_response: AtomicBool,
    is_overdue: AtomicBool,
    is_dead: AtomicBool,
    /// The TLS error that ended the connection, for cases where h2 reports only a broken pipe to its
    /// streams.
    tls_error: OnceLock<String>,
    /// The shortest round-trip time of any ping so far.
    round_trip: Mutex<Option<Duration>>,
    pong_received: Notify,
    requested: Notify,
    /// Callers of `confirm` that are waiting for the pong to a ping that has not been sent yet.
    confirming: Mutex<Vec<oneshot::Sender<()>>>,
    must_confirm: Notify,
}

impl Health {
    pub(super) fn new(socket: Weak<Mutex<Box<dyn Socket>>>) -> Self {
        Self {
            socket,
            socket_permit: OnceLock::new(),
            streams: AtomicUsize::new(0),
            max_streams: AtomicUsize::new(1),
            was_active: AtomicBool::new(false),
            awaits_response: AtomicBool::new(false),
            is_overdue: AtomicBool::new(false),
            is_dead: AtomicBool::new(false),
            tls_error: OnceLock::new(),
            round_trip: Mutex::new(None),
            pong_received: Notify::new(),
            requested: Notify::new(),
            confirming: Mutex::default(),
            must_confirm: Notify::new(),
        }
    }

    pub(super) fn note_activity(&self) {
        self.was_active.store(true, Relaxed);
        self.awaits_response.store(false, Relaxed);
        self.is_overdue.store(false, Relaxed);
    }

    pub(super) fn note_request(self: &Arc<Self>) -> OpenStream {
        self.streams.fetch_add(1, Relaxed);
        self.awaits_response.store(true, Relaxed);
        self.requested.notify_one();
        OpenStream(self.clone())
    }

    pub(super) fn streams(&self) -> usize {
        self.streams.load(Relaxed)
    }

    /// True if the socket has unread input, or has been dropped.
    pub(super) fn has_input(&self) -> bool {
        self.socket.upgrade().is_none_or(|socket| lock(&socket).has_input())
    }

    /// Limits the kernel's buffer of unsent data, so that a completed write shows that the network is
    /// accepting bytes.
    pub(super) fn limit_unsent(&self) {
        if let Some(socket) = self.socket.upgrade()
            && let Some(socket) = lock(&socket).system_socket()
        {
            crate::tcp::limit_unsent(&socket, true);
        }
    }

    pub(super) fn is_overdue(&self) -> bool {
        self.is_overdue.load(Relaxed)
    }

    pub(super) fn is_dead(&self) -> bool {
        self.is_dead.load(Relaxed)
    }

    pub(super) fn note_tls_error(&self, reason: &std::io::Error) {
        self.tls_error.get_or_init(|| reason.to_string());
    }

    pub(super) fn tls_error(&self) -> Option<&str> {
        self.tls_error.get().map(String::as_str)
    }

    pub(super) fn round_trip(&self) -> Option<Duration> {
        *lock(&self.round_trip)
    }

    fn note_round_trip(&self, took: Duration) {
        let mut shortest = lock(&self.round_trip);
        *shortest = Some(shortest.map_or(took, |shortest| shortest.min(took)));
    }

    pub(super) async fn first_pong(&self) {
        select(pin!(self.pong_received.notified()), sleep(MAX_PONG_WAIT)).await;
    }

    /// Waits until the server has read everything that has been written so far.
    pub(super) async fn confirm(&self) {
        let (confirm, confirmed) = oneshot::channel();
        lock(&self.confirming).push(confirm);
        self.must_confirm.notify_one();
        select(confirmed, sleep(MAX_PONG_WAIT)).await;
    }
}

/// A guard that counts as one open stream until it is dropped.
pub(super) struct OpenStream(Arc<Health>);

impl Drop for OpenStream {
    fn drop(&mut self) {
        self.0.streams.fetch_sub(1, Relaxed);
    }
}

pub(super) struct Pinger {
    health: Arc<Health>,
    liveness: Liveness,
    /// The interval at which the connection is checked for silence. Zero turns the checks off.
    tick: Duration,
}

impl Pinger {
    pub(super) fn new(health: Arc<Health>, settings: &Settings) -> Self {
        let interval = settings.ping_interval;
        let timeout = settings.ping_timeout.unwrap_or(Duration::MAX);
        let tick = Duration::from_secs(1).min(interval).min(timeout);
        let liveness = Liveness::new(PingLimits { interval, overdue: 2 * tick, timeout });
        Self { health, liveness, tick }
    }

    /// Runs the ping loop, and returns when the server has failed to acknowledge a ping in time.
    pub(super) async fn until_silent(mut self, mut pings: PingPong) {
        let health = self.health.clone();
        loop {
            let confirming = std::mem::take(&mut *lock(&health.confirming));
            let sent = clock::instant();
            self.liveness.on_ping();
            match select(pin!(pings.ping(Ping::opaque())), pin!(self.until(Verdict::Dead))).await {
                Either::Left((Ok(_), _)) => health.note_round_trip(clock::since(sent)),
                // The connection has ended, and the future that drives it will report that.
                Either::Left((Err(_), _)) => pending().await,
                Either::Right(_) => return health.is_dead.store(true, Relaxed),
            }
            self.liveness.on_pong();
            drop(confirming);
            health.pong_received.notify_one();
            select(pin!(self.until(Verdict::Ping)), pin!(health.must_confirm.notified())).await;
        }
    }

    /// Checks the connection for silence once every `tick`, until `Liveness` returns `wanted`.
    async fn until(&mut self, wanted: Verdict) {
        let Self { health, liveness, tick } = self;
        if tick.is_zero() {
            return pending().await;
        }
        health.was_active.store(false, Relaxed);
        loop {
            if !liveness.is_pinging()
                && health.streams() == 0
                && !health.awaits_response.load(Relaxed)
            {
                health.requested.notified().await;
                health.was_active.store(false, Relaxed);
                liveness.on_activity();
                continue;
            }
            sleep(*tick).await;
            let verdict = if health.was_active.swap(false, Relaxed) || health.has_input() {
                liveness.on_activity();
                Verdict::Wait
            } else {
                liveness.on_silence(*tick, health.awaits_response.load(Relaxed))
            };
            health.is_overdue.store(verdict >= Verdict::Overdue, Relaxed);
            if verdict == wanted {
                return;
            }
        }
    }
}
