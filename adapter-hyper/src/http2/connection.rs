//! An HTTP/2 connection, and the task that drives it.

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use axios_core::__private::Permit;
use axios_core::adapter::sleep;
use axios_core::{Error, Result};
use futures_util::future::{Either, select};
use h2::client::{ResponseFuture, SendRequest};
use h2::{Reason, SendStream};
use tokio::sync::oneshot;

use super::pings::{Health, Pinger};
use super::shared_socket::SharedSocket;
use super::upload::Piece;
use super::window::{self, Window};
use crate::exchange::ConnectInfo;
use crate::policy::pool::Multiplexed;
use crate::policy::resend::{Failure, FailureKind};
use crate::settings::Setup;
use crate::socket::Socket;

const MAX_STREAMS: usize = 256;

type Driver = h2::client::Connection<SharedSocket, Piece>;

pub(crate) struct Connection {
    sender: SendRequest<Piece>,
    pub(crate) info: ConnectInfo,
    /// Set when the connection must take no more streams.
    retired: AtomicBool,
    pub(super) health: Arc<Health>,
    pub(super) window: Arc<Window>,
    _in_use: oneshot::Sender<()>,
}

/// Waits until a new connection has received the server's SETTINGS, which hold its limit on concurrent
/// streams.
pub(crate) struct PendingSettings {
    health: Arc<Health>,
    error: oneshot::Receiver<h2::Error>,
}

impl Connection {
    pub(crate) async fn open(
        socket: Box<dyn Socket>,
        info: ConnectInfo,
        setup: &Setup,
    ) -> Result<(Arc<Self>, PendingSettings)> {
        let settings = &setup.settings;
        let (socket, health) = SharedSocket::new(socket);
        // h2 closes the connection without a reason when its header limit is exceeded. So h2 gets a higher
        // limit, and `check_head` enforces the real one with a clear error.
        let max_head_size = u32::try_from(settings.max_head_size).unwrap_or(u32::MAX);
        let max_header_list_size = max_head_size.saturating_mul(4);
        let (sender, mut driver) = h2::client::Builder::new()
            .enable_push(false)
            .initial_window_size(settings.initial_window)
            .initial_connection_window_size(window::CONNECTION_WINDOW)
            // The first request is sent at once. Later requests wait until the server has announced its limit
            // on concurrent streams.
            .initial_max_send_streams(1)
            .max_header_list_size(max_header_list_size)
            .handshake(socket)
            .await
            .map_err(Error::network)?;
        let (in_use, unused) = oneshot::channel();
        let (report, error) = oneshot::channel();
        let window = Arc::new(Window::new(settings));
        let connection = Arc::new(Self {
            sender,
            info,
            retired: AtomicBool::new(false),
            health: health.clone(),
            window: window.clone(),
            _in_use: in_use,
        });
        let pings = driver.ping_pong().expect("nothing else has taken them");
        let until_silent = Pinger::new(health.clone(), settings).until_silent(pings);
        let drivers_health = health.clone();
        setup.spawn(async move {
            let mut driving = pin!(drive(driver, &window, &drivers_health));
            match select(&mut driving, select(pin!(until_silent), unused)).await {
                Either::Left((Ok(()), _)) => drop(report),
                Either::Left((Err(error), _)) => drop(report.send(error)),
                Either::Right((Either::Left(_), _)) => {}
                // With no handles left, h2 closes the connection gracefully. Wait only a second for that,
                // in case the server has stopped reading.
                Either::Right((Either::Right(_), driving)) => {
                    drop(select(driving, sleep(Duration::from_secs(1))).await)
                }
            }
        });
        Ok((connection, PendingSettings { health, error }))
    }

    /// True if the socket has no unread input, not even an EOF that a blocked runtime has yet to notice.
    pub(crate) fn is_quiet(&self) -> bool {
        !self.health.has_input()
    }

    /// True until the server has acknowledged the first ping, which shows that it speaks HTTP/2.
    pub(crate) fn is_new(&self) -> bool {
        self.health.round_trip().is_none()
    }

    /// True if the connection can open streams. False after GOAWAY or a connection error.
    pub(crate) fn is_open(&self) -> bool {
        let mut cx = Context::from_waker(Waker::noop());
        !self.retired.load(Ordering::Relaxed)
            && matches!(self.sender.clone().poll_ready(&mut cx), Poll::Ready(Ok(())))
    }

    /// How many streams the connection can carry at once.
    pub(crate) fn capacity(&self) -> usize {
        self.health
            .max_streams
            .load(Ordering::Relaxed)
            .min(MAX_STREAMS)
            .min(self.window.max_streams())
    }

    pub(crate) fn hold(&self, permit: Permit) {
        let _ = self.health.socket_permit.set(permit);
    }

    pub(crate) fn retire(&self) {
        self.retired.store(true, Ordering::Relaxed);
    }

    pub(super) fn begin(
        &self,
        head: http::Request<()>,
        is_whole: bool,
    ) -> Result<(ResponseFuture, SendStream<Piece>), Failure> {
        self.sender.clone().send_request(head, is_whole).map_err(|cause| {
            match self.failure(cause) {
                Failure { error, kind: FailureKind::Unanswered | FailureKind::Final } => {
                    Failure { error, kind: FailureKind::Unwritten }
                }
                declined => declined,
            }
        })
    }

    pub(super) fn failure(&self, cause: h2::Error) -> Failure {
        let remote_reason = if cause.is_remote() { cause.reason() } else { None };
        let kind = match remote_reason {
            // h2 reports a graceful GOAWAY only to streams after the last one that the server accepted.
            Some(Reason::NO_ERROR) if cause.is_go_away() => FailureKind::GoAway,
            Some(Reason::REFUSED_STREAM) => FailureKind::Refused,
            Some(Reason::HTTP_1_1_REQUIRED) => FailureKind::NeedsOlderVersion,
            _ if cause.is_io() => FailureKind::Unanswered,
            _ => FailureKind::Final,
        };
        if !cause.is_reset() {
            self.retire();
        }
        Failure { error: self.describe_error(cause), kind }
    }

    pub(super) fn describe_error(&self, cause: h2::Error) -> Error {
        if self.health.is_dead() {
            return Error::network("the HTTP/2 connection fell silent, and did not answer a ping");
        }
        match self.health.tls_error() {
            Some(tls_error) => Error::network(tls_error),
            None => Error::network(cause),
        }
    }
}

/// The pool calls these methods while it holds the pool's lock. So none of them takes h2's lock, which is
/// held during socket writes.
impl Multiplexed for Arc<Connection> {
    fn is(&self, other: &Self) -> bool {
        Self::ptr_eq(self, other)
    }

    fn has_room(&self, streams: usize) -> bool {
        !self.retired.load(Ordering::Relaxed)
            && !self.health.is_overdue()
            && streams < self.capacity()
            // A new connection takes one request whatever its age. Otherwise a very short
            // `max_connection_age` would allow no requests at all.
            && (!self.info.is_retired() || self.is_new())
    }

    fn has_grown_window(&self) -> bool {
        self.window.has_grown()
    }
}

async fn drive(mut driver: Driver, window: &Window, health: &Health) -> Result<(), h2::Error> {
    poll_fn(|cx| {
        window.announce(cx, |size| driver.set_initial_window_size(size).is_ok());
        let polled = Pin::new(&mut driver).poll(cx);
        health.max_streams.store(driver.max_concurrent_send_streams(), Ordering::Relaxed);
        polled
    })
    .await
}

impl PendingSettings {
    /// Waits for the first ping to be acknowledged. h2 does not report when the server's SETTINGS arrive,
    /// but they always come before that acknowledgement.
    ///
    /// Fails if the connection breaks first, as when a TLS 1.3 server rejects the client certificate.
    pub(crate) async fn wait(self) -> Result<()> {
        match select(pin!(self.health.first_pong()), self.error).await {
            Either::Right((Ok(error), _)) if !(error.is_go_away() && error.is_remote()) => {
                Err(Error::network(error))
            }
            _ => Ok(()),
        }
    }
}
