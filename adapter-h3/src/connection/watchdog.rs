//! Sends keep-alive pings while a connection has requests, detects an unresponsive server, and decides when
//! to close the connection.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use axios_core::__private::{Liveness, PingLimits, Verdict, clock};
use axios_core::adapter::sleep;

use super::{Connection, IdleConnections};
use crate::timer::timeout;

const MAX_TICK: Duration = Duration::from_millis(250);
const MIN_TICK: Duration = Duration::from_millis(10);
/// The longest time between keep-alive pings. Routers drop an idle UDP flow sooner than servers do.
const MAX_PING_INTERVAL: Duration = Duration::from_secs(10);
/// How long to wait for a ping's acknowledgement, in addition to three round trips.
const PING_TIMEOUT: Duration = Duration::from_secs(1);

/// Monitors `connection`, and returns when it should be closed.
pub(super) async fn run(
    connection: &Arc<Connection>,
    idle: &IdleConnections,
    idle_timeout: Duration,
) {
    let tick = (connection.idle_limit / 8).clamp(MIN_TICK, MAX_TICK);
    // Before treating a new connection as idle, give the call that requested it time to use it.
    timeout(MAX_TICK, connection.changed.notified()).await;
    loop {
        while connection.open_requests.load(SeqCst) > 0 {
            watch(connection, tick).await;
        }
        if connection.status.borrow().is_retired {
            // Allow time for the last acknowledgements and stream cancellations to be sent.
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

/// Pings as needed. Returns when a datagram arrives, a ping times out, or no requests are left open.
async fn watch(connection: &Connection, tick: Duration) {
    let interval = (connection.idle_limit / 4).min(MAX_PING_INTERVAL);
    let overdue = PING_TIMEOUT + 3 * connection.quic.rtt();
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
            // The server might only be busy, so stop taking new requests, but do not fail the open ones.
            Verdict::Overdue | Verdict::Dead => {
                connection.status.send_modify(|status| status.is_silent = true);
                return connection.retire();
            }
        }
        let tick_began = clock::instant();
        sleep(tick).await;
        elapsed = tick;
        if connection.datagrams_received() != before {
            // Record the time when the sleep began: if the thread was blocked, the datagrams might have
            // arrived that long ago.
            return connection.record_received_at(tick_began);
        }
    }
}
