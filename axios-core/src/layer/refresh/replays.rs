//! Sending a call again after its token was refused, and knowing when to stop.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::accounts::Generation;
use super::bearer::{Bearer, share_of_timeout};
use crate::extend::{Call, Next};
use crate::platform::lock;
use crate::{Error, Request, Response, Result};

/// The bounds for a call that is refused whatever its token, while other calls are not.
const MAX_REPLAYS: u32 = 10;
const MAX_RENEWALS: u32 = 2;
const MAX_VERDICT_WAIT: Duration = Duration::from_secs(1);
const VERDICT_INTERVAL: Duration = Duration::from_millis(10);

struct Unanswered<'a>(&'a Generation);

impl<'a> Unanswered<'a> {
    fn count(generation: &'a Generation) -> Self {
        generation.unanswered.fetch_add(1, Relaxed);
        Self(generation)
    }
}

impl Drop for Unanswered<'_> {
    fn drop(&mut self) {
        self.0.unanswered.fetch_sub(1, Relaxed);
    }
}

/// What is known of the token with which a request was refused.
#[derive(Clone, Copy)]
struct Refusal {
    was_replaced: bool,
    was_accepted: bool,
    is_being_renewed: bool,
}

#[derive(Default)]
struct Replays {
    count: u32,
    /// Whether one was made for a token that was still the newest.
    has_used_own: bool,
    /// How many renewals the call has begun.
    renewals: u32,
}

impl Replays {
    /// A call has one replay. A token that has been replaced does not use it up, and one that has
    /// served other calls has only run out.
    fn allow(&mut self, refusal: Refusal) -> bool {
        self.count += 1;
        if self.count > MAX_REPLAYS {
            return false;
        }
        if refusal.was_replaced {
            return true;
        }
        if !refusal.is_being_renewed {
            self.renewals += 1;
        }
        let is_first = !std::mem::replace(&mut self.has_used_own, true);
        is_first || (refusal.was_accepted && self.renewals <= MAX_RENEWALS)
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
            let unanswered = Unanswered::count(&before);
            let outcome = replay.run(&authorized).await;
            drop(unanswered);
            let (sent, failure) = {
                let mut state = lock(&self.state);
                (state.sent.take().unwrap_or_else(|| before.clone()), state.failure.take())
            };
            if let (Some(failure), Err(_)) = (failure, &outcome) {
                return Err(failure);
            }
            // A head still counts when its body could not be read.
            let Some(response) = outcome.as_ref().map_or_else(Error::response, Some) else {
                return outcome;
            };
            // An answer from beyond a redirect to another origin says nothing about this token.
            if !response.request().stays_on(&self.origin)
                || !response.request().shares_credentials(&self.origin, response.url())
            {
                return outcome;
            }
            // The server may have acted, and a body that is missing does not say otherwise.
            let is_unread_success = outcome.is_err() && response.status().is_success();
            if is_unread_success || !self.refresh.is_refusal(response) {
                sent.was_accepted.store(true, Relaxed);
                return outcome;
            }
            // The error is then the timeout, with the head that had arrived.
            if outcome.is_err() && next.time_left() == Some(Duration::ZERO) {
                return outcome;
            }
            if replays.has_used_own {
                self.await_verdict(&sent, next.call()).await;
            }
            if !replays.allow(self.refusal(&sent)) || !self.replace(&sent, next).await? {
                return outcome;
            }
            let Some(again) = replay.again(request) else { return outcome };
            attempt = again;
            lock(&self.state).is_replay = replays.has_used_own;
        }
    }

    /// A refusal is quicker to make than an answer, so it can overtake those that would show that the
    /// token was good.
    async fn await_verdict(&self, sent: &Generation, call: &Call<'_>) {
        let deadline = call.adapter().now() + share_of_timeout(call, MAX_VERDICT_WAIT);
        let is_open = || {
            let refusal = self.refusal(sent);
            !refusal.was_accepted && !refusal.was_replaced && sent.unanswered.load(Relaxed) > 0
        };
        while is_open() && call.adapter().now() < deadline {
            call.adapter().sleep(VERDICT_INTERVAL).await;
        }
    }

    fn refusal(&self, sent: &Generation) -> Refusal {
        Refusal {
            was_replaced: self.account.latest().access_token != sent.access_token,
            was_accepted: sent.was_accepted.load(Relaxed),
            is_being_renewed: sent.is_being_renewed.load(Relaxed),
        }
    }

    /// Gives whether the account has a newer token than the one that was refused.
    async fn replace(&self, refused: &Arc<Generation>, next: Next<'_>) -> Result<bool> {
        refused.was_refused.store(true, Relaxed);
        let latest = self.account.latest();
        let is_same_token = latest.access_token == refused.access_token;
        if latest.number == refused.number
            || (is_same_token && latest.is_being_renewed.load(Relaxed))
        {
            // After a `set_token`, only the end of a running renewal tells whether that was its doing.
            Box::pin(self.renew(latest, next.call(), next.owner())).await?;
        } else if is_same_token && let Some(failure) = refused.failure.get() {
            latest.was_refused.store(true, Relaxed);
            return Err(failure.clone());
        }
        let latest = self.account.latest();
        let is_newer = latest.number != refused.number && latest.access_token.is_some();
        Ok(is_newer && self.refresh.is_signed_in(&self.account))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_call_is_replayed_until_its_refusal_is_about_itself() {
        for (refusals, replays) in [
            ("new new new", 1),
            ("replaced replaced new new", 3),
            ("new served served", 2),
            ("served joined joined joined new", 4),
            (&"replaced ".repeat(20), 10),
        ] {
            let refusal = |kind| Refusal {
                was_replaced: kind == "replaced",
                was_accepted: kind == "served" || kind == "joined",
                is_being_renewed: kind == "joined",
            };
            let mut state = Replays::default();
            let allowed = refusals.split(' ').take_while(|&kind| state.allow(refusal(kind)));
            assert_eq!(allowed.count(), replays, "{refusals}");
        }
    }
}
