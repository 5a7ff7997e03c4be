//! Running the function that fetches a token: once, to its end, and within its time.

use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::{Either, FutureExt, select};

use super::accounts::Renewal;
use super::token::{Moment, Token};
use super::{Fetching, TokenRefresh, same_origin};
use crate::adapter::Adapter;
use crate::extend::{Call, Owner};
use crate::formats::scheme::as_http;
use crate::layer::Retry;
use crate::observe::Event;
use crate::platform::{self, lock};
use crate::{BoxFuture, Client, Error, ErrorKind, Result, parse_url};

/// What a renewal takes from the call that needs it.
#[derive(Clone)]
pub(super) struct Caller {
    pub(super) clock: Arc<dyn Adapter>,
    pub(super) retry: Option<Retry>,
}

impl TokenRefresh {
    /// Waits for a renewal, and starts it only if nobody has yet.
    pub(super) async fn renew(
        &self,
        renewal: &Renewal,
        caller: &Caller,
        call: &Call<'_>,
        owner: Owner<'_>,
    ) -> Result<()> {
        renewal.old.is_being_renewed.store(true, Relaxed);
        let work = {
            let this = self.clone();
            let renewal = renewal.clone();
            let caller = caller.clone();
            async move |client| this.fetch_and_adopt(&renewal, caller, client).await
        };
        let task = self.runner(owner).task(self.id(), work);
        let renewing = self.shared.renewals.run_to_end(renewal.old.number, call, task);
        let renewing = self.shared.queued.follow(call, renewing);
        // A waiter has a timer of its own, since the runtime that began the work may have stopped.
        if let Err(timed_out) = self.bounded(call.adapter(), renewing).await {
            let now = Moment::now(call.adapter());
            lock(&self.shared.accounts).fail(renewal, timed_out, now);
        }
        renewal.outcome()
    }

    async fn fetch_and_adopt(&self, renewal: &Renewal, caller: Caller, client: Client) {
        // Since it was found to be due, it may have been renewed, or someone else may have signed in.
        if !self.is_signed_in(&renewal.account)
            || renewal.account.latest().number != renewal.old.number
        {
            return;
        }
        let clock = &*caller.clock;
        let refresh_token = renewal.old.refresh_token.clone();
        let sign_ins = lock(&self.shared.accounts).sign_ins;
        let defaults = client.defaults();
        let fetching = Fetching { client, refresh_token, retry: caller.retry, sign_ins };
        // A panic would otherwise spread to every waiter, on whatever task it runs.
        let fetched = AssertUnwindSafe(async { (self.fetch)(fetching).await }).catch_unwind();
        let outcome = match self.bounded(clock, fetched).await {
            Ok(Ok(outcome)) => outcome,
            Ok(Err(_)) => Err(Error::custom("the token refresh panicked")),
            Err(timed_out) => Err(timed_out),
        };
        let now = Moment::now(clock);
        match &outcome {
            Ok(token) => self.adopt(renewal, token, now),
            Err(error) => lock(&self.shared.accounts).fail(renewal, error.clone(), now),
        }
        defaults.report(Event::TokenRefreshed(outcome.as_ref().map(drop)));
    }

    fn adopt(&self, renewal: &Renewal, token: &Token, now: Moment) {
        // No token was made while its request waited in a queue.
        let start = renewal.start.or_later(self.shared.queued.last_end());
        let renewal = Renewal { start, ..renewal.clone() };
        let is_adopted = lock(&self.shared.accounts).adopt(&renewal, token, now);
        if is_adopted && let Some(hook) = &self.on_token {
            // The token is good whatever the hook does. Its panic has been printed.
            let _ = catch_unwind(AssertUnwindSafe(|| hook(token)));
        }
    }

    /// The client to hand to the function. A descendant does not get the job by having a base URL
    /// somewhere other than the named origin, where the function would send its secret.
    fn runner<'a>(&self, owner: Owner<'a>) -> Owner<'a> {
        let Some(Ok(named)) = &self.origin else { return owner };
        let defaults = owner.client().defaults();
        let base =
            defaults.get_base_url().map(|base| parse_url(&as_http(base), Some(&named.to_string())));
        match base {
            Some(Ok(base)) if same_origin(&base, named) => owner,
            _ => owner.original(),
        }
    }

    pub(super) async fn bounded<T>(
        &self,
        clock: &dyn Adapter,
        work: impl Future<Output = T>,
    ) -> Result<T> {
        if let Either::Left((output, _)) = select(pin!(work), pin!(self.alarm(clock))).await {
            return Ok(output);
        }
        let limit = self.timeout.as_micros().div_ceil(1000);
        let message = format!("token refresh timeout of {limit}ms exceeded");
        Err(Error::new(ErrorKind::Timeout, message).with_sent(true))
    }

    async fn alarm(&self, clock: &dyn Adapter) {
        if self.timeout.is_zero() {
            return pending().await;
        }
        let queued = &self.shared.queued;
        let mut left = self.timeout;
        while !left.is_zero() {
            let waits_before = queued.ended();
            let unpolled = time_unpolled(clock.alarm(left)).await;
            let has_queued = queued.is_waiting() || queued.ended() != waits_before;
            left = if has_queued { self.timeout } else { unpolled.min(left) };
        }
    }
}

/// Waits for an alarm, and returns for about how long nobody polled this meanwhile. A refresh is polled by the
/// calls that wait for it, so it cannot advance while none of them is polled.
async fn time_unpolled(mut alarm: BoxFuture<'static, ()>) -> Duration {
    const TICK: Duration = Duration::from_secs(1);
    let mut unpolled = Duration::ZERO;
    loop {
        let began = platform::now();
        let has_rung = matches!(select(&mut alarm, platform::sleep(TICK)).await, Either::Left(_));
        unpolled += platform::now().saturating_sub(began).saturating_sub(2 * TICK);
        if has_rung {
            return unpolled;
        }
    }
}
