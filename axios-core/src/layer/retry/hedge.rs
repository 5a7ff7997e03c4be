//! Running a second attempt beside a slow one.

use std::future::pending;
use std::pin::pin;
use std::time::Duration;

use futures_util::future::{Either, select};
use http::StatusCode;
use http::header::RETRY_AFTER;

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

    /// Runs attempt `number`. While an attempt is slow and alone, it counts up and runs the next beside it.
    pub(super) async fn run_hedged(
        &self,
        request: &Request,
        number: &mut u32,
        replay: &Replay<'_>,
        next: Next<'_>,
    ) -> Result<Response> {
        let call = next.call();
        let has_time = || call.time_left() != Some(Duration::ZERO);
        let start = || {
            // Editing a clone unshares it, so that each attempt has its own timings.
            let mut copy = request.clone();
            copy.set_method(request.method().clone());
            Box::pin(async move { call.within(self.attempt_timeout, replay.run(&copy)).await })
        };
        let mut running = start();
        let mut failed = None;
        let last = loop {
            // Unlike a sleep, this stands still while the call waits for the rate limit.
            let delay = pin!(call.within(self.hedge_after, pending::<Result<()>>()));
            if let Either::Left((outcome, _)) = select(&mut running, delay).await {
                break outcome;
            }
            let has_been_told_to_wait = failed.as_ref().is_some_and(asks_to_wait);
            if *number > self.retries || has_been_told_to_wait || !has_time() || !self.spend() {
                break running.await;
            }
            *number += 1;
            request.config().report(Event::Retrying(request, Duration::ZERO));
            let (outcome, other) = select(running, start()).await.factor_first();
            let attempt =
                Attempt { number: *number, statuses: &self.statuses, request, outcome: &outcome };
            if outcome.is_ok() && !self.has_failed(&attempt) {
                return outcome;
            }
            failed = Some(outcome);
            running = other.into_inner();
        };
        // A response says more than an error, and any error says more than an open circuit.
        match (failed, &last) {
            (Some(Ok(response)), Err(_)) if has_time() => Ok(response),
            (Some(earlier), Err(error)) if error.is_circuit_open() => earlier,
            _ => last,
        }
    }
}

fn asks_to_wait(outcome: &Result<Response>) -> bool {
    outcome.as_ref().is_ok_and(|response| response.headers().contains_key(RETRY_AFTER))
}
