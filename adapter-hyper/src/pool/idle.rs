//! A connection that waits to be used again.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::task::Context;
use std::time::{Duration, Instant};

use super::Need;
use crate::{http1, http2};
use axios_core::__private::clock;

/// A reactor that was busy or blocked may have missed a close. Past this much idleness the
/// socket itself is asked.
const MAX_IDLE_WITHOUT_PROBE: Duration = Duration::from_millis(20);
/// The same for a request that cannot be sent again, once the server has shown that it keeps the
/// connection. A close that is this recent could as well still be on its way.
const MAX_IDLE_WITHOUT_PROBE_FOR_ONE_TRY: Duration = Duration::from_millis(2);

pub(super) struct Idle {
    pub(super) connection: Connection,
    pub(super) since: Instant,
    _counted: Counted,
}

pub(super) enum Connection {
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
    pub(super) fn new(connection: Connection, count: &Arc<AtomicUsize>) -> Self {
        count.fetch_add(1, Ordering::Relaxed);
        Self { connection, since: clock::instant(), _counted: Counted(count.clone()) }
    }

    pub(super) fn is_usable(
        &mut self,
        timeout: Duration,
        need: Need,
        cx: &mut Context<'_>,
    ) -> bool {
        let waited = clock::since(self.since);
        if waited >= timeout {
            return false;
        }
        let is_trusted = waited <= MAX_IDLE_WITHOUT_PROBE;
        match &mut self.connection {
            Connection::Http1(connection) => {
                if connection.keep_alive().is_some_and(|limit| waited >= limit) {
                    return false;
                }
                let needs_probe = match need {
                    Need::Any => !is_trusted,
                    _ => {
                        waited > MAX_IDLE_WITHOUT_PROBE_FOR_ONE_TRY || !connection.has_been_reused()
                    }
                };
                !needs_probe || connection.probe(cx)
            }
            // Servers send frames of their own just after a response, so those say nothing yet.
            Connection::Http2(connection) => {
                connection.is_open()
                    && connection.has_room(0)
                    && (is_trusted || connection.is_quiet())
            }
        }
    }
}
