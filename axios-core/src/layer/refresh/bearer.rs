//! One call's use of a token: putting the newest on each request as it leaves.

use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures_util::future::{Either, select};
use http::{HeaderValue, StatusCode, Uri};

use super::TokenRefresh;
use super::accounts::{Account, Generation, Renewal};
use super::renewing::Caller;
use super::token::Moment;
use crate::adapter::Reply;
use crate::extend::{Call, HopLayer, NextHop, Owner};
use crate::platform::lock;
use crate::{BoxFuture, Error, Request, Result, Stage};

/// How long a call that can do without a new token waits for one, if a quarter of its timeout is not
/// less. The function of [`TokenRefresh::new`] may itself be waiting for that call, as for a dialog's
/// `/login`.
const MAX_OPTIONAL_WAIT: Duration = Duration::from_secs(5);

pub(super) struct Bearer {
    pub(super) refresh: TokenRefresh,
    pub(super) account: Arc<Account>,
    pub(super) origin: Uri,
    pub(super) caller: Caller,
    pub(super) state: Mutex<State>,
}

#[derive(Default)]
pub(super) struct State {
    /// The header as the layer set it. A request that has another was changed on its way.
    put: Option<HeaderValue>,
    /// What the last request that left was sent with.
    pub(super) sent: Option<Arc<Generation>>,
    /// Why a request could not leave. It is kept from the layers in between, since they would retry.
    pub(super) failure: Option<Error>,
    not_awaited: Option<NotAwaited>,
    /// Whether the call has been sent again after a 401.
    pub(super) is_replay: bool,
    /// Whether it has left a queue to wait for a renewal.
    has_renewed_in_queue: bool,
    /// A renewal that may have spent its refresh token, which a retry of this call must not repeat.
    lost_renewal: Option<Error>,
}

/// A generation whose renewal the call has given up on, and goes without.
#[derive(Clone, Copy)]
struct NotAwaited {
    number: u64,
    /// Then that holds only for as long as it stays so.
    was_usable: bool,
}

/// At most `limit`, and at most a quarter of what is left of the call's timeout.
pub(super) fn share_of_timeout(call: &Call<'_>, limit: Duration) -> Duration {
    call.time_left().map_or(limit, |left| limit.min(left / 4))
}

impl Bearer {
    /// The request with the newest token, after any renewal that is due.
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
        lock(&self.state).put.clone_from(&value);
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
        let spends_refresh_token = old.refresh_token.is_some();
        let renewal = Renewal { account: self.account.clone(), old, start: self.now() };
        let outcome = self.refresh.renew(&renewal, &self.caller, call, owner).await;
        if let Err(error) = &outcome
            && spends_refresh_token
            && error.stage() > Stage::NotSent
        {
            lock(&self.state).lost_renewal = Some(error.clone());
        }
        outcome
    }

    fn now(&self) -> Moment {
        Moment::now(&*self.caller.clock)
    }

    /// An account that has signed out is never renewed, since the function would act for the next.
    fn needs_renewal(&self, latest: &Generation, request: &Request) -> bool {
        if !self.refresh.is_signed_in(&self.account) || self.has_given_up_on(latest) {
            return false;
        }
        let is_required = self.refresh.fetches_first || request.body().is_one_shot();
        let is_awaited = latest.access_token.is_some() && latest.is_on_its_way_out();
        is_awaited || latest.is_due(self.now()) || (is_required && !latest.is_usable(self.now()))
    }

    fn has_given_up_on(&self, generation: &Generation) -> bool {
        let Some(NotAwaited { number, was_usable }) = lock(&self.state).not_awaited else {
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
            let patience = call.adapter().alarm(share_of_timeout(call, MAX_OPTIONAL_WAIT));
            if let Either::Left((ended, _)) = select(renewing.as_mut(), patience).await {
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
            // The call goes with what there is.
            _ => {
                let mut state = lock(&self.state);
                state.not_awaited = Some(NotAwaited { number: latest.number, was_usable });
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

    /// Whether a request that has waited in a queue may leave with this generation.
    fn may_leave(&self, generation: &Generation) -> bool {
        if self.account.latest().number != generation.number {
            return false;
        }
        // A token that is shorter than the queue must still serve somebody.
        let is_first = !generation.was_sent.swap(true, Relaxed);
        let is_exempt = is_first
            && (!generation.has_expired(self.now()) || lock(&self.state).has_renewed_in_queue);
        let is_outdated = generation.access_token.is_some()
            && (generation.is_on_its_way_out() || (!is_exempt && generation.is_due(self.now())));
        !is_outdated
            || !self.refresh.is_signed_in(&self.account)
            || self.has_given_up_on(generation)
    }

    /// A 401 stops the queued requests that have the same token, unless a layer inside answers it and gets a
    /// better response. That of a replay does not, since the server may reject this call whatever its token.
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
                // The call is still only waiting for its turn.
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
            let may_leave = {
                let this = self.clone();
                let generation = generation.clone();
                move || this.may_leave(&generation)
            };
            match self.watch_for_401(&generation, next).run_while(&request, may_leave).await {
                Ok(outcome) => {
                    generation.was_sent.store(true, Relaxed);
                    // The token may run out while a retry waits, and was good all the same.
                    let is_busy = |reply: &Reply| matches!(reply.status().as_u16(), 429 | 500..);
                    if outcome.as_ref().is_ok_and(is_busy) && self.refresh.refused_when.is_none() {
                        generation.was_accepted.store(true, Relaxed);
                    }
                    return outcome;
                }
                Err(kept) => place = Some(kept),
            }
        }
    }
}

fn no_token() -> Error {
    Error::custom("the token refresh failed")
}

/// The hop layer, which sees each retry and redirect.
pub(super) struct SendToken(pub(super) Arc<Bearer>);

impl HopLayer for SendToken {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        let bearer = &self.0;
        let state = lock(&bearer.state);
        if state.failure.is_some() {
            return Box::pin(async { Err(no_token()) });
        }
        let is_ours = request.headers().get(bearer.refresh.header_name()) == state.put.as_ref();
        drop(state);
        if is_ours && request.stays_on(&bearer.origin) {
            Box::pin(bearer.send(request, next))
        } else {
            next.run(request)
        }
    }
}
