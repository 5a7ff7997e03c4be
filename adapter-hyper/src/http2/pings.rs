//! Finding out whether a silent server is still there.
//!
//! Only a connection with requests open is pinged, since servers punish needless pings. A late
//! answer stops it from taking new requests, which costs little if the server was only slow.
//! Closing it would fail the requests on it, so that happens only if the user has set a timeout.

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

/// How long anyone waits for a ping that is only meant to show what the server has read.
const MAX_PONG_WAIT: Duration = Duration::from_secs(3);

/// What a connection's task, its streams and the pool know of it.
pub(super) struct Health {
    socket: Weak<Mutex<Box<dyn Socket>>>,
    pub(super) socket_permit: OnceLock<Permit>,
    streams: AtomicUsize,
    /// How many the server allows. Until it has said, one.
    pub(super) max_streams: AtomicUsize,
    /// Whether there has been any activity since the last tick.
    was_active: AtomicBool,
    /// True if nothing has been received since the last request started.
    owes_answer: AtomicBool,
    is_overdue: AtomicBool,
    is_dead: AtomicBool,
    /// Why TLS ended the connection, where h2 tells its streams only of a broken pipe.
    refusal: OnceLock<String>,
    /// The shortest that a ping has taken.
    round_trip: Mutex<Option<Duration>>,
    answered: Notify,
    requested: Notify,
    /// Those who wait for the answer to a ping that has not yet been sent.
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
            owes_answer: AtomicBool::new(false),
            is_overdue: AtomicBool::new(false),
            is_dead: AtomicBool::new(false),
            refusal: OnceLock::new(),
            round_trip: Mutex::new(None),
            answered: Notify::new(),
            requested: Notify::new(),
            confirming: Mutex::default(),
            must_confirm: Notify::new(),
        }
    }

    pub(super) fn note_activity(&self) {
        self.was_active.store(true, Relaxed);
        self.owes_answer.store(false, Relaxed);
        self.is_overdue.store(false, Relaxed);
    }

    pub(super) fn note_request(self: &Arc<Self>) -> OpenStream {
        self.streams.fetch_add(1, Relaxed);
        self.owes_answer.store(true, Relaxed);
        self.requested.notify_one();
        OpenStream(self.clone())
    }

    pub(super) fn streams(&self) -> usize {
        self.streams.load(Relaxed)
    }

    /// Also true once the socket is gone.
    pub(super) fn has_input(&self) -> bool {
        self.socket.upgrade().is_none_or(|socket| lock(&socket).has_input())
    }

    /// From now on, a write shows that the network is taking bytes.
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

    pub(super) fn note_refusal(&self, reason: &std::io::Error) {
        self.refusal.get_or_init(|| reason.to_string());
    }

    pub(super) fn refusal(&self) -> Option<&str> {
        self.refusal.get().map(String::as_str)
    }

    pub(super) fn round_trip(&self) -> Option<Duration> {
        *lock(&self.round_trip)
    }

    fn note_round_trip(&self, took: Duration) {
        let mut shortest = lock(&self.round_trip);
        *shortest = Some(shortest.map_or(took, |shortest| shortest.min(took)));
    }

    pub(super) async fn first_pong(&self) {
        select(pin!(self.answered.notified()), sleep(MAX_PONG_WAIT)).await;
    }

    /// Waits until the server has read everything that has been written so far.
    pub(super) async fn confirm(&self) {
        let (confirm, confirmed) = oneshot::channel();
        lock(&self.confirming).push(confirm);
        self.must_confirm.notify_one();
        select(confirmed, sleep(MAX_PONG_WAIT)).await;
    }
}

/// One in the count of streams, for as long as it lives.
pub(super) struct OpenStream(Arc<Health>);

impl Drop for OpenStream {
    fn drop(&mut self) {
        self.0.streams.fetch_sub(1, Relaxed);
    }
}

pub(super) struct Pinger {
    health: Arc<Health>,
    liveness: Liveness,
    /// Silence is counted in these. It is zero if silence is not watched.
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

    /// Ends when the server has failed to answer.
    pub(super) async fn until_silent(mut self, mut pings: PingPong) {
        let health = self.health.clone();
        loop {
            let confirming = std::mem::take(&mut *lock(&health.confirming));
            let sent = clock::instant();
            self.liveness.on_ping();
            match select(pin!(pings.ping(Ping::opaque())), pin!(self.until(Verdict::Dead))).await {
                Either::Left((Ok(_), _)) => health.note_round_trip(clock::since(sent)),
                // The connection has ended, which its driver reports.
                Either::Left((Err(_), _)) => pending().await,
                Either::Right(_) => return health.is_dead.store(true, Relaxed),
            }
            self.liveness.on_pong();
            drop(confirming);
            health.answered.notify_one();
            select(pin!(self.until(Verdict::Ping)), pin!(health.must_confirm.notified())).await;
        }
    }

    /// Watches the silence until it leads to this verdict.
    async fn until(&mut self, wanted: Verdict) {
        let Self { health, liveness, tick } = self;
        if tick.is_zero() {
            return pending().await;
        }
        health.was_active.store(false, Relaxed);
        loop {
            if !liveness.is_pinging() && health.streams() == 0 && !health.owes_answer.load(Relaxed)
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
                liveness.on_silence(*tick, health.owes_answer.load(Relaxed))
            };
            health.is_overdue.store(verdict >= Verdict::Overdue, Relaxed);
            if verdict == wanted {
                return;
            }
        }
    }
}
