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

use axios_core::__private::{Permit, clock, lock};
use axios_core::adapter::sleep;
use futures_util::future::{Either, select};
use h2::{Ping, PingPong};
use tokio::sync::{Notify, oneshot};

use crate::settings::Settings;
use crate::socket::Socket;

/// How long anyone waits for a ping that is only meant to show what the server has read.
const MAX_PONG_WAIT: Duration = Duration::from_secs(3);

/// A connection's signs of life.
pub(super) struct Liveness {
    socket: Weak<Mutex<Box<dyn Socket>>>,
    pub(super) socket_permit: OnceLock<Permit>,
    streams: AtomicUsize,
    /// How many the server allows. Until it has said, one.
    pub(super) max_streams: AtomicUsize,
    /// Whether there has been any activity since the last tick.
    was_active: AtomicBool,
    /// Whether there has been none since the last request began.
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

impl Liveness {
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
pub(super) struct OpenStream(Arc<Liveness>);

impl Drop for OpenStream {
    fn drop(&mut self) {
        self.0.streams.fetch_sub(1, Relaxed);
    }
}

pub(super) struct Pinger {
    pings: PingPong,
    clock: Silence,
    interval: Duration,
    timeout: Option<Duration>,
}

/// Measures silence in ticks, so that a thread that was blocked counts little of that time.
struct Silence {
    liveness: Arc<Liveness>,
    /// Zero if silence is not watched.
    tick: Duration,
    lasted: Duration,
}

impl Silence {
    async fn after_tick(&mut self) -> Duration {
        if self.tick.is_zero() {
            pending::<()>().await;
        }
        sleep(self.tick).await;
        let was_active = self.liveness.was_active.swap(false, Relaxed) || self.liveness.has_input();
        self.lasted = if was_active { Duration::ZERO } else { self.lasted + self.tick };
        self.lasted
    }

    fn restart(&mut self) {
        self.liveness.was_active.store(false, Relaxed);
        self.lasted = Duration::ZERO;
    }
}

impl Pinger {
    pub(super) fn new(pings: PingPong, liveness: Arc<Liveness>, settings: &Settings) -> Self {
        let interval = settings.ping_interval;
        let timeout = settings.ping_timeout;
        let tick = Duration::from_secs(1).min(interval).min(timeout.unwrap_or(Duration::MAX));
        let clock = Silence { liveness, tick, lasted: Duration::ZERO };
        Self { pings, clock, interval, timeout }
    }

    /// Ends when the server has failed to answer.
    pub(super) async fn until_silent(mut self) {
        let liveness = self.clock.liveness.clone();
        loop {
            let confirming = std::mem::take(&mut *lock(&liveness.confirming));
            if !self.ping().await {
                liveness.is_dead.store(true, Relaxed);
                return;
            }
            drop(confirming);
            liveness.answered.notify_one();
            select(pin!(self.until_ping_is_due()), pin!(liveness.must_confirm.notified())).await;
        }
    }

    async fn until_ping_is_due(&mut self) {
        let liveness = self.clock.liveness.clone();
        self.clock.restart();
        loop {
            if liveness.streams() == 0 && !liveness.owes_answer.load(Relaxed) {
                liveness.requested.notified().await;
                self.clock.restart();
                continue;
            }
            let silence = self.clock.after_tick().await;
            if silence >= self.interval {
                return;
            }
            if !silence.is_zero() && liveness.owes_answer.load(Relaxed) {
                return;
            }
        }
    }

    /// Gives whether the server answered. Anything else that it sends meanwhile gives it more time.
    async fn ping(&mut self) -> bool {
        let liveness = self.clock.liveness.clone();
        let sent = clock::instant();
        let mut pong = pin!(self.pings.ping(Ping::opaque()));
        self.clock.restart();
        loop {
            let silence = match select(&mut pong, pin!(self.clock.after_tick())).await {
                Either::Left((Ok(_), _)) => break,
                // The connection has ended, which its driver reports.
                Either::Left((Err(_), _)) => pending().await,
                Either::Right((silence, _)) => silence,
            };
            liveness.is_overdue.store(silence >= 2 * self.clock.tick, Relaxed);
            if self.timeout.is_some_and(|timeout| silence >= timeout) {
                return false;
            }
        }
        let mut shortest = lock(&liveness.round_trip);
        let took = clock::since(sent);
        *shortest = Some(shortest.map_or(took, |shortest| shortest.min(took)));
        true
    }
}
