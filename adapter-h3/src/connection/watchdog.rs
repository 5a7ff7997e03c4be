//! Keeping a connection alive while it has requests, noticing when it falls silent, and ending it.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use axios_core::__private::{Liveness, PingLimits, Verdict, clock};
use axios_core::adapter::sleep;

use super::{Connection, IdleConnections};
use crate::timer::timeout;

const MAX_TICK: Duration = Duration::from_millis(250);
const MIN_TICK: Duration = Duration::from_millis(10);
/// Routers forget a UDP flow sooner than servers do.
const MAX_PING_INTERVAL: Duration = Duration::from_secs(10);
/// How long a ping may go unanswered, beside three round trips.
const PATIENCE: Duration = Duration::from_secs(1);

/// Returns when the connection should close.
pub(super) async fn run(
    connection: &Arc<Connection>,
    idle: &IdleConnections,
    idle_timeout: Duration,
) {
    let tick = (connection.idle_limit / 8).clamp(MIN_TICK, MAX_TICK);
    // The call that it was opened for must have time to take it.
    timeout(MAX_TICK, connection.changed.notified()).await;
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
            continue;
        }
        let _counted = idle.add(connection);
        if timeout(idle_timeout, connection.changed.notified()).await.is_none() {
            connection.retire();
        }
    }
}

/// Returns when the server has been heard, has left a ping unanswered, or has no requests left to answer.
async fn watch(connection: &Connection, tick: Duration) {
    let interval = (connection.idle_limit / 4).min(MAX_PING_INTERVAL);
    let overdue = PATIENCE + 3 * connection.quic.rtt();
    let mut liveness = Liveness::new(PingLimits { interval, overdue, timeout: Duration::MAX });
    let before = connection.datagrams_received();
    let mut elapsed = Duration::ZERO;
    while liveness.is_pinging() || connection.open_requests.load(SeqCst) > 0 {
        match liveness.on_silence(elapsed, connection.has_new_request.swap(false, SeqCst)) {
            Verdict::Wait => {}
            Verdict::Ping => {
                connection.ping();
                liveness.on_ping();
            }
            // It may only be busy, so the requests that are open stay.
            Verdict::Overdue | Verdict::Dead => {
                connection.status.send_modify(|status| status.is_silent = true);
                return connection.retire();
            }
        }
        let tick_began = clock::instant();
        sleep(tick).await;
        elapsed = tick;
        if connection.datagrams_received() != before {
            // If the thread was blocked, the datagrams may be as old as this tick.
            return connection.note_heard_after(tick_began);
        }
    }
}
