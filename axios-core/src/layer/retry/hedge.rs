//! Running a second attempt beside a slow one.

use std::future::pending;
use std::pin::pin;
use std::time::Duration;

use futures_util::future::{Either, select};
use http::StatusCode;

use super::{Attempt, Retry};
use crate::extend::{Next, Replay};
use crate::observe::Event;
use crate::{Request, Response, Result};

impl Retry {
    pub(super) fn may_hedge(&self, request: &Request, number: u32) -> bool {
        !self.hedge_after.is_zero()
            && number <= self.retries
            && request.is_repeatable()
            && !request.body().is_one_shot()
            && request.config().get_upgrade().is_none()
            && request.upload_meter().is_none()
            && request.download_meter(StatusCode::OK).is_none()
    }

    /// Runs attempt `number`, and if that is slow, counts up and runs the next one too.
    pub(super) async fn run_hedged(
        &self,
        request: &Request,
        number: &mut u32,
        replay: &Replay<'_>,
        next: Next<'_>,
    ) -> Result<Response> {
        let call = next.call();
        let has_time = || call.time_left() != Some(Duration::ZERO);
        let mut first = pin!(call.within(self.attempt_timeout, replay.run(request)));
        // Unlike a sleep, this stands still while the call waits for the rate limit.
        let delay = pin!(call.within(self.hedge_after, pending::<Result<()>>()));
        if let Either::Left((outcome, _)) = select(&mut first, delay).await {
            return outcome;
        }
        if !has_time() || !self.spend() {
            return first.await;
        }
        *number += 1;
        request.config().report(Event::Retrying(request, Duration::ZERO));
        // Editing a clone unshares it, so that each attempt has its own timings.
        let mut copy = request.clone();
        copy.set_method(request.method().clone());
        let second = pin!(call.within(self.attempt_timeout, replay.run(&copy)));
        let (earlier, other) = select(first, second).await.factor_first();

        let attempt =
            Attempt { number: *number, statuses: &self.statuses, request, outcome: &earlier };
        if earlier.is_ok() && !self.has_failed(&attempt) {
            return earlier;
        }
        match other.await {
            Err(_) if earlier.is_ok() && has_time() => earlier,
            Err(error) if error.is_circuit_open() => earlier,
            later => later,
        }
    }
}
