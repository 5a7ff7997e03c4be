//! Keeping a connection alive while it has requests, noticing when it falls silent, and ending it.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use axios_core::__private::clock;
use axios_core::adapter::sleep;

use super::Connection;
use crate::timer::timeout;

const MAX_TICK: Duration = Duration::from_millis(250);
const MIN_TICK: Duration = Duration::from_millis(10);
/// Routers forget a UDP flow sooner than servers do.
const MAX_PING_INTERVAL: Duration = Duration::from_secs(10);
/// How long a ping may go unanswered, beside three round trips.
const PATIENCE: Duration = Duration::from_secs(1);

/// Returns when the connection should close.
pub(super) async fn run(connection: &Connection, idle_timeout: Duration) {
    let tick = (connection.idle_limit / 8).clamp(MIN_TICK, MAX_TICK);
    // The call that it was opened for must have time to take it.
    let idle_timeout = idle_timeout.max(MAX_TICK);
    loop {
        while connection.open_requests.load(SeqCst) > 0 {
            watch(connection, tick).await;
        }
        if connection.status.borrow().is_retired {
            // The last acknowledgements and cancellations are still to leave.
            sleep(tick).await;
            if connection.open_requests.load(SeqCst) == 0 {
                return;
            }
        } else if timeout(idle_timeout, connection.changed.notified()).await.is_none() {
            connection.retire();
        }
    }
}

/// Waits for a tick or, after a ping, for the server's answer.
async fn watch(connection: &Connection, tick: Duration) {
    let ping_interval = (connection.idle_limit / 4).min(MAX_PING_INTERVAL);
    let must_answer = connection.has_new_request.swap(false, SeqCst)
        || connection.quiet_time(clock::instant()) >= ping_interval;
    let before = connection.datagrams_received();
    if must_answer {
        connection.ping();
    }
    // Counted in ticks, so that a pause of this process is not blamed on the server.
    let mut waited = Duration::ZERO;
    while waited < PATIENCE + 3 * connection.quic.rtt() {
        sleep(tick).await;
        waited += tick;
        if connection.datagrams_received() != before {
            return connection.note_heard();
        }
        if !must_answer {
            return;
        }
    }
    // It may only be busy, so the requests that are open stay.
    connection.status.send_modify(|status| status.is_silent = true);
    connection.retire();
}
