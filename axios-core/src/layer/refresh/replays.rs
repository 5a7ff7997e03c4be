//! Replays a call after the server has rejected its token, and decides when to stop.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::accounts::Generation;
use super::bearer::{Bearer, share_of_timeout};
use crate::extend::{Call, Next};
use crate::platform::lock;
use crate::{Error, Request, Response, Result};

/// `MAX_REPLAYS` and `MAX_RENEWALS` limit how often one call is resent, and how many new tokens it fetches.
/// Without them, a call that the server rejects with every token could loop forever while other calls
/// succeed.
const MAX_REPLAYS: u32 = 10;
const MAX_RENEWALS: u32 = 2;
const MAX_WAIT_FOR_OTHERS: Duration = Duration::from_secs(1);
const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// Counts a call in `Generation::in_flight`, until this guard is dropped.
struct InFlightGuard<'a>(&'a Generation);

impl<'a> InFlightGuard<'a> {
    fn count(generation: &'a Generation) -> Self {
        generation.in_flight.fetch_add(1, Relaxed);
        Self(generation)
    }
}

impl Drop for InFlightGuard<'_> {
    fn drop(&mut self) {
        self.0.in_flight.fetch_sub(1, Relaxed);
    }
}

/// The state of a token at the time when the server rejected a request that carried it.
#[derive(Clone, Copy)]
struct Rejection {
    was_replaced: bool,
    was_accepted: bool,
    is_being_renewed: bool,
}

#[derive(Default)]
struct Replays {
    count: u32,
    /// True once the call has used its one normal resend: the one after the server rejected a token that had
    /// not been replaced yet.
    has_used_replay: bool,
    /// How many renewals the call has begun.
    renewals: u32,
}

impl Replays {
    /// Returns true if the rejected request should be resent with a new token. Normally that happens only
    /// once per call. Extra resends are allowed if the rejected token had already been replaced, or if it had
    /// worked for other calls, which suggests that it merely expired.
    fn allow(&mut self, rejection: Rejection) -> bool {
        self.count += 1;
        if self.count > MAX_REPLAYS {
            return false;
        }
        if rejection.was_replaced {
            return true;
        }
        if !rejection.is_being_renewed {
            self.renewals += 1;
        }
        let is_first = !std::mem::replace(&mut self.has_used_replay, true);
        is_first || (rejection.was_accepted && self.renewals <= MAX_RENEWALS)
    }
}

impl Bearer {
    pub(super) async fn run(&self, request: &Request, next: Next<'_>) -> Result<Response> {
        let replay = next.replay();
        let mut replays = Replays::default();
        let mut attempt = request.clone();
        loop {
            let authorized = self.authorize(&attempt, next.call(), next.owner()).await?;
            let before = self.account.latest();
            let in_flight = InFlightGuard::count(&before);
            let outcome = replay.run(&authorized).await;
            drop(in_flight);
            let (sent, failure) = {
                let mut state = lock(&self.state);
                (state.sent.take().unwrap_or_else(|| before.clone()), state.failure.take())
            };
            if let (Some(failure), Err(_)) = (failure, &outcome) {
                return Err(failure);
            }
            // Use the response's status and headers even if the body could not be read.
            let Some(response) = outcome.as_ref().map_or_else(Error::response, Some) else {
                return outcome;
            };
            // After a redirect to another origin, the response is not about this token, which was not sent
            // there.
            if !response.request().stays_on(&self.origin)
                || !response.request().shares_credentials(&self.origin, response.url())
            {
                return outcome;
            }
            // Never replay a 2xx whose body could not be read, since the server may have acted on the
            // request.
            let is_unread_success = outcome.is_err() && response.status().is_success();
            if is_unread_success || !self.refresh.is_rejection(response) {
                sent.was_accepted.store(true, Relaxed);
                return outcome;
            }
            // The call has timed out. Return the timeout error, which holds the status and headers that were
            // received.
            if outcome.is_err() && next.time_left() == Some(Duration::ZERO) {
                return outcome;
            }
            if replays.has_used_replay {
                self.await_other_responses(&sent, next.call()).await;
            }
            if !replays.allow(self.rejection(&sent)) || !self.replace(&sent, next).await? {
                return outcome;
            }
            let Some(again) = replay.again(request) else { return outcome };
            attempt = again;
            lock(&self.state).is_replay = replays.has_used_replay;
        }
    }

    /// Waits briefly for the responses to other calls that used the same token. Servers reject a request
    /// faster than they serve one, so a 401 can arrive before the successful responses that prove the token
    /// valid.
    async fn await_other_responses(&self, sent: &Generation, call: &Call<'_>) {
        let deadline = call.adapter().now() + share_of_timeout(call, MAX_WAIT_FOR_OTHERS);
        let is_undecided = || {
            let rejection = self.rejection(sent);
            !rejection.was_accepted && !rejection.was_replaced && sent.in_flight.load(Relaxed) > 0
        };
        while is_undecided() && call.adapter().now() < deadline {
            call.adapter().sleep(POLL_INTERVAL).await;
        }
    }

    fn rejection(&self, sent: &Generation) -> Rejection {
        Rejection {
            was_replaced: self.account.latest().access_token != sent.access_token,
            was_accepted: sent.was_accepted.load(Relaxed),
            is_being_renewed: sent.is_being_renewed.load(Relaxed),
        }
    }

    /// Renews a rejected token if that is still needed. Returns true if the account now has a newer token.
    async fn replace(&self, rejected: &Arc<Generation>, next: Next<'_>) -> Result<bool> {
        rejected.was_rejected.store(true, Relaxed);
        let latest = self.account.latest();
        let is_same_token = latest.access_token == rejected.access_token;
        if latest.number == rejected.number
            || (is_same_token && latest.is_being_renewed.load(Relaxed))
        {
            // If `set_token` was called during a renewal, wait for that renewal. Only its result shows
            // whether the fetch function itself called `set_token`, or another user signed in.
            Box::pin(self.renew(latest, next.call(), next.owner())).await?;
        } else if is_same_token && let Some(failure) = rejected.failure.get() {
            latest.was_rejected.store(true, Relaxed);
            return Err(failure.clone());
        }
        let latest = self.account.latest();
        let is_newer = latest.number != rejected.number && latest.access_token.is_some();
        Ok(is_newer && self.refresh.is_signed_in(&self.account))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn replays_stop_once_the_token_is_not_the_cause() {
        for (rejections, replays) in [
            ("new new new", 1),
            ("replaced replaced new new", 3),
            ("new served served", 2),
            ("served joined joined joined new", 4),
            (&"replaced ".repeat(20), 10),
        ] {
            let rejection = |kind| Rejection {
                was_replaced: kind == "replaced",
                was_accepted: kind == "served" || kind == "joined",
                is_being_renewed: kind == "joined",
            };
            let mut state = Replays::default();
            let allowed = rejections.split(' ').take_while(|&kind| state.allow(rejection(kind)));
            assert_eq!(allowed.count(), replays, "{rejections}");
        }
    }
}
