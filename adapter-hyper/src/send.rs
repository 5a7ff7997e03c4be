//! Sends one request on a pooled connection, and resends it when that is safe.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use axios_core::__private::Schedule;
use axios_core::adapter::sleep;
use axios_core::{Request, Result};

use crate::exchange::{Received, permanent_if_cert_rejected};
use crate::policy::pool::Need;
use crate::policy::resend::{Failure, FailureKind, Next, Resends};
use crate::pool::{Checkout, Host, Lease};
use crate::{http1, http2};

/// Sends a request for a caller that already has a slot in the per-host limit. `waiting_since` is when the
/// caller began to wait for that slot, if it had to wait.
pub(crate) async fn send(
    host: &Arc<Host>,
    request: &Request,
    schedule: Schedule,
    mut waiting_since: Option<Instant>,
) -> Result<Received> {
    let mut need = if request.is_idempotent() { Need::Any } else { Need::Probed };
    let mut resends = Resends::default();
    loop {
        let checkout = match host.checkout(need, schedule.order, request, &mut waiting_since).await
        {
            Ok(checkout) => checkout,
            Err(error) => {
                return Err(permanent_if_cert_rejected(error)
                    .while_connecting()
                    .with_sent(resends.was_sent()));
            }
        };
        schedule.check(request.config()).map_err(|error| error.with_sent(true))?;
        checkout.note_on(request, waiting_since);
        let may_be_stale = !checkout.is_new();
        let watch = checkout.watch_address(request);
        let outcome = match checkout {
            Checkout::Http1(slot) => {
                let (connection, return_to_pool) = slot.lend();
                http1::exchange(connection, request, &host.route, &host.setup, return_to_pool).await
            }
            Checkout::Http2(lease) => Box::pin(exchange_over_http2(host, lease, request)).await,
        };
        if let Some(watch) = watch {
            watch.end(outcome.as_ref().map(Received::status), may_be_stale);
        }
        let failure = match outcome {
            Ok(received) => return Ok(received),
            Err(failure) => failure,
        };
        if failure.kind == FailureKind::NeedsOlderVersion {
            host.use_http1_only();
        }
        let responses = host.http2_responses.load(Relaxed);
        let Next::Resend(pause) = resends.after(&failure, request, may_be_stale, responses) else {
            return Err(permanent_if_cert_rejected(failure.error).with_sent(resends.was_sent()));
        };
        if resends.was_sent() {
            need = Need::New;
        }
        if !pause.is_zero() {
            sleep(pause).await;
        }
    }
}

async fn exchange_over_http2(
    host: &Host,
    lease: Lease,
    request: &Request,
) -> Result<Received, Failure> {
    let received = http2::exchange(lease.connection.clone(), request, &host.setup, lease).await?;
    host.http2_responses.fetch_add(1, Relaxed);
    Ok(received)
}
