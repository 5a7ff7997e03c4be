//! One request on a host's connections, and when sending it again is safe.

use std::sync::Arc;
use std::time::{Duration, Instant};

use axios_core::__private::sleep;
use axios_core::{Request, Result, Stage};

use crate::exchange::{Failure, Fate, Received};
use crate::pool::{Checkout, Host, Need};
use crate::{http1, http2};

/// How often a request that no server has processed, as after GOAWAY, is sent again.
const MOST_RESENDS: u32 = 16;
/// How often after REFUSED_STREAM. The pauses double, and come to two and a half seconds.
const MOST_REFUSALS: u32 = 8;
const FIRST_PAUSE: Duration = Duration::from_millis(10);

/// The caller holds a permit of the host. If it had to wait for that, it says since when.
pub(crate) async fn send(
    host: &Arc<Host>,
    request: &Request,
    mut waiting_since: Option<Instant>,
) -> Result<Received> {
    let mut need = if request.is_idempotent() { Need::Any } else { Need::Probed };
    let (mut has_left, mut resends, mut refusals) = (false, 0, 0);
    loop {
        let checkout = host.checkout(need, &mut waiting_since).await;
        let checkout = checkout.map_err(|error| error.while_connecting().with_sent(has_left))?;
        checkout.note_on(request, waiting_since);
        let may_be_stale = !checkout.is_new();
        let Failure { error, fate } = match exchange(host, checkout, request).await {
            Ok(received) => return Ok(received),
            Err(failure) => failure,
        };
        let again = match fate {
            Fate::TurnedAway | Fate::NeedsHttp1 => true,
            Fate::Refused => refusals < MOST_REFUSALS,
            Fate::Unwritten => may_be_stale,
            Fate::Unanswered => may_be_stale && request.is_idempotent() && !has_left,
            Fate::Final => false,
        };
        has_left |=
            matches!(fate, Fate::Unanswered | Fate::Final) && error.stage() > Stage::NotSent;
        if matches!(fate, Fate::NeedsHttp1) {
            host.use_http1_only();
        }
        resends += 1;
        if !again || resends > MOST_RESENDS || !request.body().is_replayable() {
            return Err(error.with_sent(has_left));
        }
        if has_left {
            need = Need::New;
        }
        if matches!(fate, Fate::Refused) {
            sleep(FIRST_PAUSE * (1 << refusals)).await;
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
            let lender = host.clone();
            let give_back = move |connection| lender.offer(connection);
            http1::exchange(connection, request, &host.route, &host.setup, give_back).await
        }
        Checkout::Http2(lease) => {
            Box::pin(http2::exchange(lease.connection.clone(), request, &host.setup, lease)).await
        }
    }
}
