//! Runs the function that fetches a token: once for all waiting calls, to completion, and with a timeout.

use std::future::pending;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::future::{Either, FutureExt, select};

use super::accounts::Renewal;
use super::token::{Moment, Token};
use super::{FetchContext, TokenRefresh, same_origin};
use crate::adapter::Adapter;
use crate::extend::{Call, Owner};
use crate::formats::scheme::as_http;
use crate::layer::Retry;
use crate::observe::Event;
use crate::platform::{self, lock};
use crate::{BoxFuture, Client, Error, ErrorKind, Result, parse_url};

/// The settings that a renewal inherits from the call that triggered it.
#[derive(Clone)]
pub(super) struct CallerSettings {
    pub(super) clock: Arc<dyn Adapter>,
    pub(super) retry: Option<Retry>,
}

impl TokenRefresh {
    /// Waits for a renewal to finish. Starts it first, unless another call already has.
    pub(super) async fn renew(
        &self,
        renewal: &Renewal,
        caller: &CallerSettings,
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
        // Each waiting call runs its own timer, since the runtime that started the renewal may have
        // stopped.
        if let Err(timed_out) = self.with_timeout(call.adapter(), renewing).await {
            let now = Moment::now(call.adapter());
            lock(&self.shared.accounts).fail(renewal, timed_out, now);
        }
        renewal.outcome()
    }

    async fn fetch_and_adopt(&self, renewal: &Renewal, caller: CallerSettings, client: Client) {
        // Since this renewal was scheduled, the token may have been renewed, or another user may have
        // signed in.
        if !self.is_signed_in(&renewal.account)
            || renewal.account.latest().number != renewal.old.number
        {
            return;
        }
        let clock = &*caller.clock;
        let refresh_token = renewal.old.refresh_token.clone();
        let sign_ins = lock(&self.shared.accounts).sign_ins;
        let defaults = client.defaults();
        let context = FetchContext { client, refresh_token, retry: caller.retry, sign_ins };
        // Catch a panic in the fetch function. It would otherwise reach every waiting call, on any task.
        let fetched = AssertUnwindSafe(async { (self.fetch)(context).await }).catch_unwind();
        let outcome = match self.with_timeout(clock, fetched).await {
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
        // The token's lifetime cannot have started while the token request was still waiting in a queue.
        let start = renewal.start.or_later(self.shared.queued.last_end());
        let renewal = Renewal { start, ..renewal.clone() };
        let is_adopted = lock(&self.shared.accounts).adopt(&renewal, token, now);
        if is_adopted && let Some(hook) = &self.on_token {
            // The token is valid even if `on_token` panics. The panic hook has already printed the message.
            let _ = catch_unwind(AssertUnwindSafe(|| hook(token)));
        }
    }

    /// Returns the client to pass to the fetch function. If `TokenRefresh::origin` was set, this is never a
    /// child client whose base URL has a different origin, because the fetch function would send its
    /// credentials there.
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

    pub(super) async fn with_timeout<T>(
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

/// Waits for a timer, and returns roughly how long this future went unpolled in the meantime. That time
/// does not count towards the refresh timeout: the waiting calls drive the refresh, so it makes no progress
/// while none of them is polled.
async fn time_unpolled(mut alarm: BoxFuture<'static, ()>) -> Duration {
    const TICK: Duration = Duration::from_secs(1);
    let mut unpolled = Duration::ZERO;
    loop {
        let began = platform::now();
        let has_fired = matches!(select(&mut alarm, platform::sleep(TICK)).await, Either::Left(_));
        unpolled += platform::now().saturating_sub(began).saturating_sub(2 * TICK);
        if has_fired {
            return unpolled;
        }
    }
}
