//! Hedged requests: starting a second attempt while a slow one is still running.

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

    /// Runs attempt `number`. Whenever a single attempt has run for `hedge_after` without finishing,
    /// increments `number` and starts the next attempt concurrently.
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
            // Setting the method forces a real copy of the request (it is copy-on-write), so that each
            // attempt records separate timings.
            let mut copy = request.clone();
            copy.set_method(request.method().clone());
            Box::pin(async move { call.within(self.attempt_timeout, replay.run(&copy)).await })
        };
        let mut running = start();
        let mut failed = None;
        let last = loop {
            // The hedge delay is a timeout rather than a sleep, because a timeout is paused while the call
            // waits for the rate limiter.
            let delay = pin!(call.within(self.hedge_after, pending::<Result<()>>()));
            if let Either::Left((outcome, _)) = select(&mut running, delay).await {
                break outcome;
            }
            let got_retry_after = failed.as_ref().is_some_and(has_retry_after);
            if *number > self.retries || got_retry_after || !has_time() || !self.try_spend_budget()
            {
                break running.await;
            }
            *number += 1;
            request.config().report(Event::Retrying(request, Duration::ZERO));
            let (outcome, other) = select(running, start()).await.factor_first();
            let attempt =
                Attempt { number: *number, statuses: &self.statuses, request, outcome: &outcome };
            if outcome.is_ok() && !self.is_failure(&attempt) {
                return outcome;
            }
            failed = Some(outcome);
            running = other.into_inner();
        };
        // No attempt succeeded, so return the most informative outcome: prefer a response to an error, and
        // any other error to a "circuit open" error.
        match (failed, &last) {
            (Some(Ok(response)), Err(_)) if has_time() => Ok(response),
            (Some(earlier), Err(error)) if error.is_circuit_open() => earlier,
            _ => last,
        }
    }
}

fn has_retry_after(outcome: &Result<Response>) -> bool {
    outcome.as_ref().is_ok_and(|response| response.headers().contains_key(RETRY_AFTER))
}
