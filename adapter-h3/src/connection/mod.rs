//! One QUIC connection, and the task that looks after it.

mod control;
pub(crate) mod dial;
mod endpoints;
mod idle;
mod idle_limit;
mod watchdog;

use std::ops::Deref;
use std::pin::pin;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axios_adapter_hyper::__private::ConnectInfo;
use axios_core::__private::{clock, lock};
use axios_core::adapter::sleep;
use futures_util::future::select;
use rustls::pki_types::CertificateDer;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, watch};

use crate::builder::Settings;
use crate::frames::NO_ERROR;
use crate::runtime::Runtime;
use dial::{CONNECTION_WINDOW, Opened};
pub(crate) use endpoints::Endpoints;
pub(crate) use idle::IdleConnections;

/// After this much silence, the path may have died.
const QUIET_TIME: Duration = Duration::from_secs(1);

pub(crate) struct Connection {
    pub(crate) quic: quinn::Connection,
    pub(crate) status: watch::Sender<Status>,
    /// One permit for each stream whose window fits in the connection's.
    streams: Arc<Semaphore>,
    /// After this much silence the server forgets the connection, without a word.
    idle_limit: Duration,
    last_heard: Mutex<Instant>,
    open_requests: AtomicUsize,
    /// Whether one has begun since the watchdog last looked.
    has_new_request: AtomicBool,
    has_been_used: AtomicBool,
    /// For the watchdog, when it has a first request or is retired.
    changed: Notify,
    pub(crate) info: ConnectInfo,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Status {
    /// It takes no new requests.
    pub(crate) is_retired: bool,
    /// The server has left a ping unanswered.
    pub(crate) is_silent: bool,
    /// It has closed, and all that the server said before has been read.
    pub(crate) has_ended: bool,
    /// The first stream that the server will not process.
    pub(crate) goaway: Option<u64>,
}

impl Connection {
    /// Starts the connection's task, which calls `on_end` when it has closed the connection.
    pub(crate) fn start(
        settings: &Settings,
        runtime: &Runtime,
        opened: Opened,
        on_end: impl FnOnce() + Send + 'static,
    ) -> Kept {
        let Opened { quic, control, idle_limit, mut info } = opened;
        // One window's room is left for the streams that carry no request.
        let max_streams =
            (CONNECTION_WINDOW / settings.transport.stream_window()).saturating_sub(1).max(1);
        let chain =
            quic.peer_identity().and_then(|it| it.downcast::<Vec<CertificateDer<'static>>>().ok());
        info.certificate = chain.and_then(|chain| Some(Arc::from(&chain.first()?[..])));
        let connection = Arc::new(Self {
            quic,
            status: watch::Sender::default(),
            streams: Arc::new(Semaphore::new(max_streams as usize)),
            idle_limit,
            last_heard: clock::instant().into(),
            open_requests: 0.into(),
            has_new_request: false.into(),
            has_been_used: false.into(),
            changed: Notify::new(),
            info,
        });
        let tended = CloseOnDrop { connection: connection.clone(), on_end: Some(Box::new(on_end)) };
        let idle = settings.idle.clone();
        let idle_timeout = settings.transport.idle_timeout();
        runtime.executor.spawn(Box::pin(async move {
            let _control = control;
            let tended = tended;
            let listening = pin!(control::listen(&tended.connection));
            select(listening, pin!(watchdog::run(&tended.connection, &idle, idle_timeout))).await;
        }));
        Kept(connection)
    }

    pub(crate) fn has_been_used(&self) -> bool {
        self.has_been_used.load(SeqCst)
    }

    /// Ready once it takes no new requests.
    pub(crate) async fn retired(&self) {
        let _ = self.status.subscribe().wait_for(|status| status.is_retired).await;
    }

    /// Lets the requests that are open finish, and then closes.
    pub(crate) fn retire(&self) {
        self.status.send_modify(|status| status.is_retired = true);
        self.changed.notify_one();
    }

    pub(crate) fn note_heard(&self) {
        self.note_heard_after(clock::instant());
    }

    fn note_heard_after(&self, time: Instant) {
        let mut last_heard = lock(&self.last_heard);
        *last_heard = time.max(*last_heard);
    }

    fn quiet_time(&self, now: Instant) -> Duration {
        now.saturating_duration_since(*lock(&self.last_heard))
    }

    pub(crate) fn is_quiet(&self) -> bool {
        self.quiet_time(clock::instant()) > QUIET_TIME
    }

    fn datagrams_received(&self) -> u64 {
        self.quic.stats().udp_rx.datagrams
    }

    /// quinn cannot send a `PING` on demand. A byte more of window makes it send `MAX_DATA`, which does the
    /// same: the server must acknowledge it, and flow control cannot hold it back.
    fn ping(&self) {
        self.quic.set_receive_window((CONNECTION_WINDOW + 1).into());
        self.quic.set_receive_window(CONNECTION_WINDOW.into());
    }

    /// Pings, and retires the connection unless the server answers in a few round trips and `grace`.
    pub(crate) async fn probe(&self, grace: Duration) {
        // Servers may hold an acknowledgement back for 25 ms.
        const MIN_GRACE: Duration = Duration::from_millis(50);
        const MIN_PAUSE: Duration = Duration::from_millis(2);
        let before = self.datagrams_received();
        self.ping();
        let limit = grace.max(MIN_GRACE).saturating_add(3 * self.quic.rtt());
        let pause = (self.quic.rtt() / 8).max(MIN_PAUSE);
        let mut waited = Duration::ZERO;
        while waited < limit && self.quic.close_reason().is_none() {
            sleep(pause).await;
            waited += pause;
            if self.datagrams_received() != before {
                return self.note_heard();
            }
        }
        self.retire();
    }
}

/// A runtime drops its tasks as it shuts down. Whoever still reads a stream then hears of it.
struct CloseOnDrop {
    connection: Arc<Connection>,
    on_end: Option<Box<dyn FnOnce() + Send>>,
}

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        let connection = &self.connection;
        connection.retire();
        if connection.quic.close_reason().is_none() {
            connection.quic.close(NO_ERROR, b"");
        }
        connection.status.send_modify(|status| status.has_ended = true);
        if let Some(on_end) = self.on_end.take() {
            on_end();
        }
    }
}

/// A connection in its origin's hands. Dropping this retires it.
pub(crate) struct Kept(Arc<Connection>);

impl Kept {
    /// One that is about to idle out may do so while a request is on its way.
    pub(crate) fn is_usable(&self, now: Instant) -> bool {
        !self.0.status.borrow().is_retired
            && self.0.quic.close_reason().is_none()
            && self.0.quiet_time(now) < self.0.idle_limit * 3 / 4
            // A new connection takes one request however old it is, or a short age would allow none.
            && !(self.0.info.is_retired() && self.0.has_been_used())
    }

    pub(crate) fn has_requests(&self) -> bool {
        self.0.open_requests.load(SeqCst) > 0
    }

    pub(crate) fn share(&self) -> Arc<Connection> {
        self.0.clone()
    }
}

impl Drop for Kept {
    fn drop(&mut self) {
        self.0.retire();
    }
}

/// One request's share of a connection, which keeps it open and alive.
pub(crate) struct Lease {
    connection: Arc<Connection>,
    _stream: OwnedSemaphorePermit,
}

impl Lease {
    /// Waits for room on the connection. Returns `None` if that closes.
    pub(crate) async fn open(
        connection: &Arc<Connection>,
    ) -> Option<(Self, quinn::SendStream, quinn::RecvStream)> {
        // tokio's own wait may yield although a permit is free.
        let permit = match connection.streams.clone().try_acquire_owned() {
            Ok(permit) => permit,
            Err(_) => connection.streams.clone().acquire_owned().await.ok()?,
        };
        let (send, receive) = connection.quic.open_bi().await.ok()?;
        connection.has_been_used.store(true, SeqCst);
        connection.has_new_request.store(true, SeqCst);
        if connection.open_requests.fetch_add(1, SeqCst) == 0 {
            connection.changed.notify_one();
        }
        Some((Self { connection: connection.clone(), _stream: permit }, send, receive))
    }
}

impl Deref for Lease {
    type Target = Connection;

    fn deref(&self) -> &Connection {
        &self.connection
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.connection.open_requests.fetch_sub(1, SeqCst);
    }
}
