//! Adds the newest token to each of a call's requests, just before the request is sent.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::{Either, select};
use http::{HeaderValue, StatusCode, Uri};

use super::TokenRefresh;
use super::accounts::{Account, Generation, Renewal};
use super::renewing::CallerSettings;
use super::token::Moment;
use crate::adapter::Reply;
use crate::extend::{Call, HopLayer, NextHop, Owner};
use crate::platform::lock;
use crate::{BoxFuture, Error, Request, Result, Stage};

/// The longest that a call waits for a new token when it could be sent without one. The wait is also limited
/// to a quarter of the call's remaining timeout. A limit is needed because the callback passed to
/// [`TokenRefresh::new`] might itself be waiting for that call. For example, it might show a sign-in dialog
/// that calls `/login`.
const MAX_OPTIONAL_WAIT: Duration = Duration::from_secs(5);

/// One call's state for one `TokenRefresh` layer.
pub(super) struct Bearer {
    pub(super) refresh: TokenRefresh,
    pub(super) account: Arc<Account>,
    pub(super) origin: Uri,
    pub(super) caller: CallerSettings,
    pub(super) state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    /// The header value that this layer set. If a request has a different value, an inner layer has changed
    /// it.
    header_set: Option<HeaderValue>,
    /// The version of the token that the call's most recent request carried.
    pub(super) sent: Option<Arc<Generation>>,
    /// The renewal error that stopped a request from being sent. `SendToken` passes it to `TokenRefresh`
    /// through this field. If it were returned, a `Retry` layer between the two would retry the request.
    pub(super) failure: Option<Error>,
    skipped_renewal: Option<SkippedRenewal>,
    /// True if the call has been sent again after a 401.
    pub(super) is_replay: bool,
    /// True if the call's request was taken out of a queue, unsent, to wait for a new token.
    has_renewed_in_queue: bool,
    /// The error of a failed token request that might have reached the server and used up a single-use
    /// refresh token. A retry of this call gets this error instead of sending that refresh token again.
    lost_renewal: Option<Error>,
}

/// Records that the call stopped waiting for a token to be renewed. `number` identifies that version of the
/// token. The request is sent with the old token, or without one if there is none.
#[derive(Clone, Copy)]
struct SkippedRenewal {
    number: u64,
    /// True if the old token was still usable when the call stopped waiting for a new one. If so, the call
    /// waits again once the old token expires or is rejected.
    was_usable: bool,
}

/// Returns `limit` or a quarter of the call's remaining timeout, whichever is less.
pub(super) fn share_of_timeout(call: &Call<'_>, limit: Duration) -> Duration {
    call.time_left().map_or(limit, |left| limit.min(left / 4))
}

impl Bearer {
    /// Returns a copy of the request with the newest token, after waiting for any renewal that is due.
    pub(super) async fn authorize(
        &self,
        request: &Request,
        call: &Call<'_>,
        owner: Owner<'_>,
    ) -> Result<Request> {
        let latest = self.account.latest();
        if self.needs_renewal(&latest, request) {
            Box::pin(self.await_renewal(latest, request, call, owner)).await?;
        }
        let value = self.refresh.header_value(&self.account.latest())?;
        lock(&self.state).header_set.clone_from(&value);
        Ok(self.with_header(request, value))
    }

    pub(super) async fn renew(
        &self,
        old: Arc<Generation>,
        call: &Call<'_>,
        owner: Owner<'_>,
    ) -> Result<()> {
        if let Some(lost) = lock(&self.state).lost_renewal.clone() {
            return Err(lost);
        }
        let consumes_refresh_token = old.refresh_token.is_some();
        let renewal = Renewal { account: self.account.clone(), old, start: self.now() };
        let outcome = self.refresh.renew(&renewal, &self.caller, call, owner).await;
        if let Err(error) = &outcome
            && consumes_refresh_token
            && error.stage() > Stage::NotSent
        {
            lock(&self.state).lost_renewal = Some(error.clone());
        }
        outcome
    }

    fn now(&self) -> Moment {
        Moment::now(&*self.caller.clock)
    }

    /// Returns true if the token must be renewed before `request` is sent. A signed-out account is never
    /// renewed, since the fetch function would return the next user's token.
    fn needs_renewal(&self, latest: &Generation, request: &Request) -> bool {
        if !self.refresh.is_signed_in(&self.account) || self.has_given_up_on(latest) {
            return false;
        }
        let is_required = self.refresh.fetches_first || request.body().is_one_shot();
        let is_awaited = latest.access_token.is_some() && latest.is_renewal_pending();
        is_awaited || latest.is_due(self.now()) || (is_required && !latest.is_usable(self.now()))
    }

    fn has_given_up_on(&self, generation: &Generation) -> bool {
        let Some(SkippedRenewal { number, was_usable }) = lock(&self.state).skipped_renewal else {
            return false;
        };
        number == generation.number && (!was_usable || generation.is_usable(self.now()))
    }

    async fn await_renewal(
        &self,
        old: Arc<Generation>,
        request: &Request,
        call: &Call<'_>,
        owner: Owner<'_>,
    ) -> Result<()> {
        let is_required = self.refresh.fetches_first || request.body().is_one_shot();
        let mut renewing = pin!(self.renew(old.clone(), call, owner));
        let is_optional = || !is_required || old.is_usable(self.now());
        let mut outcome = None;
        if is_optional() {
            let deadline = call.adapter().alarm(share_of_timeout(call, MAX_OPTIONAL_WAIT));
            if let Either::Left((ended, _)) = select(renewing.as_mut(), deadline).await {
                outcome = Some(ended);
            }
        }
        if outcome.is_none() && !is_optional() {
            outcome = Some(renewing.await);
        }
        let latest = self.account.latest();
        let was_usable = latest.is_usable(self.now());
        match outcome {
            Some(Ok(())) => {}
            Some(Err(error)) if self.refresh.fetches_first && !was_usable => return Err(error),
            // The renewal failed or is too slow, so send the call with the current token, if there is one.
            _ => {
                let mut state = lock(&self.state);
                state.skipped_renewal = Some(SkippedRenewal { number: latest.number, was_usable });
                state.lost_renewal = None;
            }
        }
        Ok(())
    }

    fn with_header(&self, request: &Request, value: Option<HeaderValue>) -> Request {
        let mut request = request.clone();
        if let Some(value) = value
            && request.headers().get(self.refresh.header_name()) != Some(&value)
        {
            request.headers_mut().insert(self.refresh.header_name(), value);
        }
        request
    }

    /// Returns true if a request that has waited in a queue is still allowed to be sent with this version of
    /// the token.
    fn may_send(&self, generation: &Generation) -> bool {
        if self.account.latest().number != generation.number {
            return false;
        }
        // If tokens expire faster than the queue drains, every queued request finds its token expired, and
        // nothing would ever be sent. So allow each token to be used at least once.
        let is_first = !generation.was_sent.swap(true, Relaxed);
        let is_exempt = is_first
            && (!generation.has_expired(self.now()) || lock(&self.state).has_renewed_in_queue);
        let is_outdated = generation.access_token.is_some()
            && (generation.is_renewal_pending() || (!is_exempt && generation.is_due(self.now())));
        !is_outdated
            || !self.refresh.is_signed_in(&self.account)
            || self.has_given_up_on(generation)
    }

    /// Adds a callback that, on a 401, makes queued requests with the same token wait for a new one. They
    /// stop waiting if an inner layer handles the 401 and gets another status. A 401 for a request that was
    /// already resent with a new token is ignored, since the server might reject that request with any token.
    fn watch_for_401<'a>(&self, generation: &Arc<Generation>, next: NextHop<'a>) -> NextHop<'a> {
        if self.refresh.refused_when.is_some() || lock(&self.state).is_replay {
            return next;
        }
        let generation = generation.clone();
        let had_401 = AtomicBool::new(false);
        next.with_head_hook(move |reply| {
            let is_401 = reply.status() == StatusCode::UNAUTHORIZED;
            if had_401.swap(is_401, Relaxed) != is_401 {
                generation.was_sent.store(true, Relaxed);
                generation.is_about_to_be_renewed.store(is_401, Relaxed);
            }
        })
    }

    async fn send(self: &Arc<Self>, request: &Request, next: NextHop<'_>) -> Result<Reply> {
        let call = next.call();
        let mut place = None;
        loop {
            let latest = self.account.latest();
            if latest.was_sent.load(Relaxed) && self.needs_renewal(&latest, request) {
                let was_queued = place.take().is_some();
                lock(&self.state).has_renewed_in_queue |= was_queued;
                let renewing = Box::pin(self.await_renewal(latest, request, call, next.owner()));
                // If the call left a queue to wait for the token and has sent nothing yet, keep its timeout
                // paused, as it was in the queue.
                let outcome = if was_queued && !call.has_sent() {
                    call.outside_timeout(renewing).await
                } else {
                    renewing.await
                };
                if let Err(failure) = outcome {
                    lock(&self.state).failure = Some(failure);
                    return Err(no_token());
                }
            }
            let generation = self.account.latest();
            let request = self.with_header(request, self.refresh.header_value(&generation)?);
            lock(&self.state).sent = Some(generation.clone());
            let may_send = {
                let this = self.clone();
                let generation = generation.clone();
                move || this.may_send(&generation)
            };
            match self.watch_for_401(&generation, next).run_while(&request, may_send).await {
                Ok(outcome) => {
                    generation.was_sent.store(true, Relaxed);
                    // A 429 or 5xx shows that the server accepted the token. Record that now, since the token
                    // might expire before the request is retried.
                    let is_busy = |reply: &Reply| matches!(reply.status().as_u16(), 429 | 500..);
                    if outcome.as_ref().is_ok_and(is_busy) && self.refresh.refused_when.is_none() {
                        generation.was_accepted.store(true, Relaxed);
                    }
                    return outcome;
                }
                Err(reserved) => place = Some(reserved),
            }
        }
    }
}

fn no_token() -> Error {
    Error::custom("the token refresh failed")
}

/// The `HopLayer` that sets the newest token on each request of a call, including retries and redirects.
pub(super) struct SendToken(pub(super) Arc<Bearer>);

impl HopLayer for SendToken {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        let bearer = &self.0;
        let state = lock(&bearer.state);
        if state.failure.is_some() {
            return Box::pin(async { Err(no_token()) });
        }
        let is_ours =
            request.headers().get(bearer.refresh.header_name()) == state.header_set.as_ref();
        drop(state);
        if is_ours && request.stays_on(&bearer.origin) {
            Box::pin(bearer.send(request, next))
        } else {
            next.run(request)
        }
    }
}
