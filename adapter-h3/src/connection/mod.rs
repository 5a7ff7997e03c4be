//! A QUIC connection, and the background task that reads its control stream and keeps it alive.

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

/// If nothing has been received for this long, the network path may be dead.
const QUIET_TIME: Duration = Duration::from_secs(1);

pub(crate) struct Connection {
    pub(crate) quic: quinn::Connection,
    pub(crate) status: watch::Sender<Status>,
    /// Limits the number of open streams, so that their flow-control windows together fit in the connection's
    /// window.
    streams: Arc<Semaphore>,
    /// The negotiated idle timeout. After this long, the server drops the connection without notifying us.
    idle_limit: Duration,
    last_received: Mutex<Instant>,
    open_requests: AtomicUsize,
    /// True if a request has started since the keep-alive task (`watchdog`) last checked.
    has_new_request: AtomicBool,
    has_been_used: AtomicBool,
    /// Wakes the keep-alive task (`watchdog`) when the connection stops being idle, or stops accepting new
    /// requests.
    changed: Notify,
    pub(crate) info: ConnectInfo,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Status {
    /// True if the connection accepts no new requests.
    pub(crate) is_retired: bool,
    /// True if the server did not acknowledge a ping in time.
    pub(crate) is_silent: bool,
    /// True once the connection has closed and everything on the server's control stream has been read.
    pub(crate) has_ended: bool,
    /// The stream ID in the server's GOAWAY: the first stream that the server will not process.
    pub(crate) goaway: Option<u64>,
}

impl Connection {
    /// Starts the connection's task, which calls `on_end` when it has closed the connection.
    pub(crate) fn start(
        settings: &Settings,
        runtime: &Runtime,
        opened: Opened,
        on_end: impl FnOnce() + Send + 'static,
    ) -> PooledConnection {
        let Opened { quic, control, idle_limit, mut info } = opened;
        // Reserve one stream window for the control and QPACK streams.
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
            last_received: clock::instant().into(),
            open_requests: 0.into(),
            has_new_request: false.into(),
            has_been_used: false.into(),
            changed: Notify::new(),
            info,
        });
        let guard = CloseOnDrop { connection: connection.clone(), on_end: Some(Box::new(on_end)) };
        let idle = settings.idle.clone();
        let idle_timeout = settings.transport.idle_timeout();
        runtime.executor.spawn(Box::pin(async move {
            let _control = control;
            let guard = guard;
            let listening = pin!(control::listen(&guard.connection));
            select(listening, pin!(watchdog::run(&guard.connection, &idle, idle_timeout))).await;
        }));
        PooledConnection(connection)
    }

    pub(crate) fn has_been_used(&self) -> bool {
        self.has_been_used.load(SeqCst)
    }

    /// Resolves once the connection accepts no new requests.
    pub(crate) async fn retired(&self) {
        let _ = self.status.subscribe().wait_for(|status| status.is_retired).await;
    }

    /// Stops accepting new requests. The connection closes when its open requests have finished.
    pub(crate) fn retire(&self) {
        self.status.send_modify(|status| status.is_retired = true);
        self.changed.notify_one();
    }

    pub(crate) fn record_received(&self) {
        self.record_received_at(clock::instant());
    }

    fn record_received_at(&self, time: Instant) {
        let mut last_received = lock(&self.last_received);
        *last_received = time.max(*last_received);
    }

    fn quiet_time(&self, now: Instant) -> Duration {
        now.saturating_duration_since(*lock(&self.last_received))
    }

    pub(crate) fn is_quiet(&self) -> bool {
        self.quiet_time(clock::instant()) > QUIET_TIME
    }

    fn datagrams_received(&self) -> u64 {
        self.quic.stats().udp_rx.datagrams
    }

    /// Makes the server send an acknowledgement. quinn cannot send a `PING` frame on demand, but growing
    /// the receive window by one byte makes it send `MAX_DATA`. That frame works as a ping: the server must
    /// acknowledge it, and flow control cannot delay it.
    fn ping(&self) {
        self.quic.set_receive_window((CONNECTION_WINDOW + 1).into());
        self.quic.set_receive_window(CONNECTION_WINDOW.into());
    }

    /// Pings the server, and stops the connection from taking new requests if nothing arrives within three
    /// round trips plus `grace`.
    pub(crate) async fn probe(&self, grace: Duration) {
        // Servers may delay an acknowledgement by 25 ms.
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
                return self.record_received();
            }
        }
        self.retire();
    }
}

/// Closes the connection when its task ends or is dropped, as happens when the runtime shuts down. Callers
/// that are still reading a response then get an error.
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

/// A connection in an origin's pool. Dropping this handle stops the connection from taking new requests.
pub(crate) struct PooledConnection(Arc<Connection>);

impl PooledConnection {
    /// True if the connection can take a new request. A connection that is close to its idle timeout
    /// cannot, since it might expire while the request is in transit.
    pub(crate) fn is_usable(&self, now: Instant) -> bool {
        !self.0.status.borrow().is_retired
            && self.0.quic.close_reason().is_none()
            && self.0.quiet_time(now) < self.0.idle_limit * 3 / 4
            // Allow one request however old the connection is, or a very short maximum age would allow
            // none.
            && !(self.0.info.is_retired() && self.0.has_been_used())
    }

    pub(crate) fn has_requests(&self) -> bool {
        self.0.open_requests.load(SeqCst) > 0
    }

    pub(crate) fn share(&self) -> Arc<Connection> {
        self.0.clone()
    }
}

impl Drop for PooledConnection {
    fn drop(&mut self) {
        self.0.retire();
    }
}

/// A request's handle to its connection. While a `Lease` exists, the connection stays open and sends
/// keep-alive pings.
pub(crate) struct Lease {
    connection: Arc<Connection>,
    _stream: OwnedSemaphorePermit,
}

impl Lease {
    /// Opens a stream once `connection` has capacity. Returns `None` if the connection closes first.
    pub(crate) async fn open(
        connection: &Arc<Connection>,
    ) -> Option<(Self, quinn::SendStream, quinn::RecvStream)> {
        // Try without waiting first, because tokio's `acquire_owned` may yield even when a permit is free.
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
