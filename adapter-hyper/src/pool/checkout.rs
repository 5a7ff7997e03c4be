//! Checks a live connection out of the pool for a call, and returns it afterwards.

use std::future::poll_fn;
use std::sync::{Arc, MutexGuard};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use axios_core::__private::{Ticket, clock, lock};
use axios_core::{Request, Result};
use futures_util::FutureExt;
use futures_util::future::Either;
use tokio::sync::oneshot;

use super::host::{Connection, DriverTypes};
use super::{Host, dialer};
use crate::connect::AddressWatch;
use crate::policy::pool::{Multiplexed, Need, PoolState, WaiterId};
use crate::task::runtime_is_gone;
use crate::{http1, http2};

/// If a connection has been idle for longer than this, its OS socket is checked before reuse. A busy or
/// blocked reactor might not have noticed that the server closed it.
const MAX_IDLE_WITHOUT_PROBE: Duration = Duration::from_millis(20);
/// Replaces `MAX_IDLE_WITHOUT_PROBE` for a non-idempotent request on a connection that has been reused
/// before. Checking the socket after a shorter idle time would gain little: if the server closed the
/// connection that recently, its FIN could still be in transit.
const MAX_IDLE_WITHOUT_PROBE_FOR_ONE_TRY: Duration = Duration::from_millis(2);

/// A connection that is checked out for one request. Dropping it unused returns it to the pool.
pub(crate) enum Checkout {
    Http1(Slot),
    Http2(Lease),
}

/// Holds an HTTP/1 connection while it is ready for a request, and returns it to the pool on drop.
pub(crate) struct Slot {
    connection: Option<Box<http1::Connection>>,
    host: Arc<Host>,
}

impl Slot {
    /// Returns the connection, and the function that puts it back once the request and its response are
    /// complete.
    #[inline]
    pub(crate) fn lend(
        mut self,
    ) -> (Box<http1::Connection>, impl FnOnce(Box<http1::Connection>) + Unpin) {
        let connection = self.connection.take().expect("a checkout has a connection");
        (connection, move |connection| self.refill(connection))
    }

    #[inline]
    fn refill(mut self, connection: Box<http1::Connection>) {
        self.connection = Some(connection);
    }
}

/// The right to open one stream on an HTTP/2 connection. It is released on drop.
pub(crate) struct Lease {
    pub(crate) connection: Arc<http2::Connection>,
    host: Arc<Host>,
}

impl Host {
    /// Gets a live connection for a call that the per-host limit has already admitted. Sets `waiting_since`
    /// if the call has to wait.
    pub(crate) async fn checkout(
        self: &Arc<Self>,
        need: Need,
        order: u64,
        request: &Request,
        waiting_since: &mut Option<Instant>,
    ) -> Result<Checkout> {
        loop {
            let waiting = match poll_fn(|cx| Poll::Ready(self.find(need, order, cx))).await {
                Either::Left(checkout) => return Ok(checkout),
                Either::Right(waiting) => waiting,
            };
            waiting_since.get_or_insert(waiting.since);
            if let Some(checkout) = Box::pin(waiting.finish(Ticket::of(request))).await? {
                return Ok(checkout);
            }
        }
    }

    /// Returns a connection that is free now, or else the call's place in the queue for a connection.
    #[inline]
    fn find(
        self: &Arc<Self>,
        need: Need,
        order: u64,
        cx: &mut Context<'_>,
    ) -> Either<Checkout, Waiting<'_>> {
        loop {
            let mut state = lock(&self.shared.state);
            let Some((connection, idle_since)) = state.take(self.id, need) else {
                return Either::Right(self.wait(state, need, order));
            };
            drop(state);
            let checkout = match idle_since {
                Some(since) => self.check_idle(connection, since, need, cx),
                None => Some(Checkout::new(connection, self)),
            };
            if let Some(checkout) = checkout {
                return Either::Left(checkout);
            }
        }
    }

    #[cold]
    fn wait(
        self: &Arc<Self>,
        mut state: MutexGuard<'_, PoolState<DriverTypes>>,
        need: Need,
        order: u64,
    ) -> Waiting<'_> {
        let (sender, delivery) = oneshot::channel();
        let since = clock::instant();
        let id = state.wait(self.id, need, order, sender, since);
        let needs_dialer = state.claim_dialer(self.id);
        drop(state);
        if needs_dialer {
            dialer::start(self.clone())
        } else {
            self.changed.notify_one()
        }
        Waiting { host: self, id, since, delivery }
    }

    /// Checks a connection that has been idle, and discards it if it is dead.
    fn check_idle(
        self: &Arc<Self>,
        mut connection: Connection,
        since: Instant,
        need: Need,
        cx: &mut Context<'_>,
    ) -> Option<Checkout> {
        if is_usable(&mut connection, since, self.setup.settings.idle_timeout, need, cx) {
            return Some(Checkout::new(connection, self));
        }
        if let Connection::Http2(connection) = connection {
            connection.retire();
            drop(Lease { connection, host: self.clone() });
        }
        None
    }
}

/// A call that waits for a connection. Dropping this takes it out of the pool's queue.
struct Waiting<'a> {
    host: &'a Arc<Host>,
    id: WaiterId,
    since: Instant,
    delivery: oneshot::Receiver<Result<Checkout>>,
}

impl Waiting<'_> {
    async fn finish(mut self, ticket: Ticket) -> Result<Option<Checkout>> {
        loop {
            match ticket.connect_unless_stalled(poll_fn(|cx| self.poll(cx))).await {
                // Waiting for a file descriptor counts as queueing, so the stall timeout does not apply.
                Err(_) if lock(&self.host.shared.state).is_starved() => {}
                outcome => return outcome?,
            }
        }
    }

    /// Polls for the connection that the pool delivers. Returns `None` if that connection has since died,
    /// which can happen when this call was not polled for a long time.
    #[cold]
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Checkout>>> {
        let mut delivered =
            ready!(self.delivery.poll_unpin(cx)).map_err(|_| runtime_is_gone())??;
        Poll::Ready(Ok(delivered.probe(cx).then_some(delivered)))
    }
}

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.host.update(|state, host| state.leave(host, self.id));
    }
}

#[inline]
pub(super) fn is_usable(
    connection: &mut Connection,
    idle_since: Instant,
    timeout: Duration,
    need: Need,
    cx: &mut Context<'_>,
) -> bool {
    let waited = clock::since(idle_since);
    if waited >= timeout {
        return false;
    }
    let is_trusted = waited <= MAX_IDLE_WITHOUT_PROBE;
    match connection {
        Connection::Http1(connection) => {
            if connection.keep_alive().is_some_and(|limit| waited >= limit)
                || connection.info.is_retired()
            {
                return false;
            }
            let needs_probe = match need {
                Need::Any => !is_trusted,
                _ => waited > MAX_IDLE_WITHOUT_PROBE_FOR_ONE_TRY || !connection.has_been_reused(),
            };
            !needs_probe || connection.probe(cx)
        }
        // Servers send control frames just after a response, so unread input on a recently used connection
        // does not mean that it is closing.
        Connection::Http2(connection) => {
            connection.is_open() && connection.has_room(0) && (is_trusted || connection.is_quiet())
        }
    }
}

impl Checkout {
    pub(super) fn new(connection: Connection, host: &Arc<Host>) -> Self {
        let host = host.clone();
        match connection {
            Connection::Http1(connection) => {
                Self::Http1(Slot { connection: Some(connection), host })
            }
            Connection::Http2(connection) => Self::Http2(Lease { connection, host }),
        }
    }

    /// Returns whether the connection is alive, and discards it if not.
    fn probe(&mut self, cx: &mut Context<'_>) -> bool {
        let Self::Http1(Slot { connection, .. }) = self else { return true };
        connection.take_if(|connection| !connection.is_new() && !connection.probe(cx)).is_none()
    }

    #[inline]
    pub(crate) fn is_new(&self) -> bool {
        match self {
            Self::Http1(slot) => slot.connection.as_ref().is_some_and(|it| it.is_new()),
            Self::Http2(lease) => lease.connection.is_new(),
        }
    }

    #[inline]
    pub(crate) fn watch_address(&self, request: &Request) -> Option<Box<AddressWatch>> {
        match self {
            Self::Http1(slot) => slot.connection.as_ref()?.info.watch_address(request),
            Self::Http2(lease) => lease.connection.info.watch_address(request),
        }
    }

    #[inline]
    pub(crate) fn note_on(&self, request: &Request, waiting_since: Option<Instant>) {
        match self {
            Self::Http1(Slot { connection: Some(connection), .. }) => {
                let is_new = waiting_since.is_some() && connection.is_new();
                connection.info.note_on(request, waiting_since, is_new);
            }
            Self::Http1(_) => {}
            Self::Http2(lease) => lease.connection.info.note_on(request, waiting_since, true),
        }
    }
}

impl Drop for Slot {
    fn drop(&mut self) {
        if let Some(connection) = self.connection.take() {
            self.host.offer(connection);
        }
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        self.host.update(|state, id| state.release(id, &self.connection, clock::instant()));
    }
}
