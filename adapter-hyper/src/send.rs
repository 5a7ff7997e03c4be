//! One request on a host's connections, and when sending it again is safe.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axios_core::adapter::sleep;
use axios_core::{Request, Result, Stage};

use crate::exchange::{Failure, FailureKind, Received, permanent_if_refused};
use crate::pool::{Checkout, Host, Need};
use crate::{http1, http2};

/// How often a request that no server has processed, as after GOAWAY, is sent again.
const MAX_RESENDS: u32 = 16;
/// How often after REFUSED_STREAM. The pauses double, and come to two and a half seconds.
const MAX_REFUSALS: u32 = 8;
const INITIAL_BACKOFF: Duration = Duration::from_millis(10);

/// The caller holds a permit of the host. If it had to wait for that, it says since when.
pub(crate) async fn send(
    host: &Arc<Host>,
    request: &Request,
    mut waiting_since: Option<Instant>,
) -> Result<Received> {
    let mut need = if request.is_idempotent() { Need::Any } else { Need::Probed };
    let mut was_sent = false;
    let mut resends = 0;
    let mut refusals = 0;
    loop {
        let checkout = host.checkout(need, &mut waiting_since).await;
        let checkout = checkout.map_err(permanent_if_refused);
        let checkout = checkout.map_err(|error| error.while_connecting().with_sent(was_sent))?;
        checkout.note_on(request, waiting_since);
        let may_be_stale = !checkout.is_new();
        let Failure { error, kind } = match exchange(host, checkout, request).await {
            Ok(received) => return Ok(received),
            Err(failure) => failure,
        };
        let may_resend = match kind {
            FailureKind::GoAway | FailureKind::NeedsHttp1 => true,
            FailureKind::RefusedStream => refusals < MAX_REFUSALS,
            FailureKind::Unwritten => may_be_stale,
            FailureKind::Unanswered => may_be_stale && request.is_idempotent() && !was_sent,
            FailureKind::Final => false,
        };
        let may_have_arrived = matches!(kind, FailureKind::Unanswered | FailureKind::Final);
        if may_have_arrived && error.stage() > Stage::NotSent {
            was_sent = true;
        }
        if matches!(kind, FailureKind::NeedsHttp1) {
            host.use_http1_only();
        }
        resends += 1;
        if !may_resend || resends > MAX_RESENDS || !request.body().is_replayable() {
            return Err(permanent_if_refused(error).with_sent(was_sent));
        }
        if was_sent {
            need = Need::New;
        }
        if matches!(kind, FailureKind::RefusedStream) {
            sleep(INITIAL_BACKOFF * (1 << refusals)).await;
            refusals += 1;
        }
    }
}

async fn exchange(
    host: &Arc<Host>,
    checkout: Checkout,
    request: &Request,
) -> Result<Received, Failure> {
    match checkout {
        Checkout::Http1(connection) => {
            let owner = host.clone();
            let give_back = move |connection| owner.offer(connection);
            http1::exchange(connection, request, &host.route, &host.setup, give_back).await
        }
        Checkout::Http2(lease) => {
            let connection = lease.connection.clone();
            Box::pin(http2::exchange(connection, request, &host.setup, lease)).await
        }
    }
}
