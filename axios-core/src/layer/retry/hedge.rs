//! Hedged requests: starting a second attempt while a slow one is still running.

use std::future::pending;
use std::pin::pin;
use std::time::Duration;

use futures_util::future::{Either, select};
use http::header::RETRY_AFTER;
use http::{Method, StatusCode};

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
        let is_success = |outcome: &Result<Response>, number| {
            let attempt = Attempt { number, statuses: &self.statuses, request, outcome };
            outcome.is_ok() && !self.is_failure(&attempt) && !may_be_conflict(request, outcome)
        };
        let start = |mut copy: Request| {
            // Setting the method forces a real copy of the request (it is copy-on-write), so that each
            // attempt records separate timings.
            copy.set_method(request.method().clone());
            Box::pin(async move { call.within(self.attempt_timeout, replay.run(&copy)).await })
        };
        let mut running = start(request.clone());
        let mut failed = None;
        let last = loop {
            // Wait for `hedge_after` with a timeout rather than a sleep. Unlike a sleep, a timeout is paused
            // while the call waits for the rate limiter.
            let delay = pin!(call.within(self.hedge_after, pending::<Result<()>>()));
            if let Either::Left((outcome, _)) = select(&mut running, delay).await {
                break outcome;
            }
            let must_wait = failed
                .as_ref()
                .is_some_and(|it| has_retry_after(it) || may_be_conflict(request, it));
            let may_start = *number <= self.retries && !must_wait && has_time();
            // If a redirect has turned a POST into a GET, this repeats only the GET.
            let hedge = replay.again(request).filter(|_| may_start && self.try_spend_budget());
            let Some(hedge) = hedge else { break running.await };
            *number += 1;
            request.config().report(Event::Retrying(&hedge, Duration::ZERO));
            let (outcome, other) = select(running, start(hedge)).await.factor_first();
            if is_success(&outcome, *number) {
                return outcome;
            }
            failed = Some(outcome);
            running = other.into_inner();
        };
        // If neither attempt succeeded, return the more informative outcome: a response with `Retry-After`,
        // then any response, then any error other than the circuit breaker's rejection. A conflict says
        // nothing, since the attempt that failed might have caused it.
        match (failed.filter(|it| !may_be_conflict(request, it)), &last) {
            (Some(earlier), Ok(_)) if has_retry_after(&earlier) && !is_success(&last, *number) => {
                earlier
            }
            (Some(Ok(response)), Err(_)) if has_time() => Ok(response),
            (Some(earlier), Err(error)) if error.is_circuit_open() => earlier,
            _ => last,
        }
    }
}

fn has_retry_after(outcome: &Result<Response>) -> bool {
    outcome.as_ref().is_ok_and(|response| response.headers().contains_key(RETRY_AFTER))
}

/// Returns true for a status that a concurrent attempt at the same request might have caused by succeeding,
/// such as a DELETE's 404, or a 409 for an `Idempotency-Key` that is in use.
fn may_be_conflict(request: &Request, outcome: &Result<Response>) -> bool {
    match outcome.as_ref().map(|response| response.status().as_u16()) {
        Ok(404 | 410) => request.method() == Method::DELETE,
        Ok(409 | 412) => !request.method().is_safe(),
        _ => false,
    }
}
