//! Getting a live connection into a call's hands, and back.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use axios_core::__private::clock;
use axios_core::{Request, Result};
use futures_util::future::Either;
use tokio::sync::oneshot;

use super::host::Connection;
use super::{Host, dialer};
use crate::policy::pool::{Multiplexed, Need, WaiterId};
use crate::task::runtime_is_gone;
use crate::{http1, http2};

/// A reactor that was busy or blocked may have missed a close. Past this much idleness the
/// socket itself is asked.
const MAX_IDLE_WITHOUT_PROBE: Duration = Duration::from_millis(20);
/// The same for a request that cannot be sent again, once the server has shown that it keeps the
/// connection. A close that is this recent could as well still be on its way.
const MAX_IDLE_WITHOUT_PROBE_FOR_ONE_TRY: Duration = Duration::from_millis(2);

/// A connection to send on. Dropping it unused returns it to the pool.
pub(crate) enum Checkout {
    Http1(Slot),
    Http2(Lease),
}

/// Holds an HTTP/1 connection while that is fit for a request, and offers it to the pool on drop.
pub(crate) struct Slot {
    connection: Option<Box<http1::Connection>>,
    host: Arc<Host>,
}

impl Slot {
    /// Returns the connection, and the function that puts it back after an exchange.
    pub(crate) fn lend(
        mut self,
    ) -> (Box<http1::Connection>, impl FnOnce(Box<http1::Connection>) + Unpin) {
        let connection = self.connection.take().expect("a checkout has a connection");
        (connection, move |connection| self.refill(connection))
    }

    fn refill(mut self, connection: Box<http1::Connection>) {
        self.connection = Some(connection);
    }
}

/// One stream's share of an HTTP/2 connection.
pub(crate) struct Lease {
    pub(crate) connection: Arc<http2::Connection>,
    host: Arc<Host>,
}

impl Host {
    /// A live connection, for a call that has a permit. `waiting_since` is set if it has to wait.
    pub(crate) async fn checkout(
        self: &Arc<Self>,
        need: Need,
        order: u64,
        waiting_since: &mut Option<Instant>,
    ) -> Result<Checkout> {
        loop {
            let found = self.update(|state, id| {
                if let Some(free) = state.take(id, need) {
                    return Either::Left(free);
                }
                let (sender, delivery) = oneshot::channel();
                let now = clock::instant();
                waiting_since.get_or_insert(now);
                let waiter = state.wait(id, need, order, sender, now);
                Either::Right((waiter, delivery, state.claim_dialer(id)))
            });
            let checkout = match found {
                Either::Left((connection, None)) => Some(Checkout::new(connection, self)),
                Either::Left((connection, Some(since))) => {
                    let mut connection = Some(connection);
                    poll_fn(|cx| Poll::Ready(self.revive(connection.take(), since, need, cx))).await
                }
                Either::Right((waiter, delivery, needs_dialer)) => {
                    let _waiting = Waiting(self, waiter);
                    if needs_dialer {
                        dialer::start(self.clone())
                    } else {
                        self.changed.notify_one()
                    }
                    let mut delivered = delivery.await.map_err(|_| runtime_is_gone())??;
                    // This call may not have been polled for a long time since.
                    poll_fn(|cx| Poll::Ready(delivered.probe(cx))).await.then_some(delivered)
                }
            };
            if let Some(checkout) = checkout {
                return Ok(checkout);
            }
        }
    }

    /// Checks a connection that has been idle, and discards it if it is dead.
    fn revive(
        self: &Arc<Self>,
        connection: Option<Connection>,
        since: Instant,
        need: Need,
        cx: &mut Context<'_>,
    ) -> Option<Checkout> {
        let mut connection = connection?;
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

/// Takes a call out of the pool's queue on drop.
struct Waiting<'a>(&'a Arc<Host>, WaiterId);

impl Drop for Waiting<'_> {
    fn drop(&mut self) {
        self.0.update(|state, id| state.leave(id, self.1));
    }
}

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
            if connection.keep_alive().is_some_and(|limit| waited >= limit) {
                return false;
            }
            let needs_probe = match need {
                Need::Any => !is_trusted,
                _ => waited > MAX_IDLE_WITHOUT_PROBE_FOR_ONE_TRY || !connection.has_been_reused(),
            };
            !needs_probe || connection.probe(cx)
        }
        // Servers send frames of their own just after a response, so those say nothing yet.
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

    pub(crate) fn is_new(&self) -> bool {
        match self {
            Self::Http1(slot) => slot.connection.as_ref().is_some_and(|it| it.is_new()),
            Self::Http2(lease) => lease.connection.is_new(),
        }
    }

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
