//! The retry layer: exponential backoff, `Retry-After` and the retry budget.

mod hedge;

use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use http::header::{DATE, RETRY_AFTER};
use http::{HeaderMap, StatusCode};

use crate::extend::{Layer, Next};
use crate::observe::Event;
use crate::platform::{self, lock};
use crate::{BoxFuture, Error, MaybeSend, MaybeSync, Request, Response, Result, Stage};

/// A retry policy: which failures are retried, how many times, and with what backoff.
///
/// By default, network errors, attempt timeouts, stall timeouts and the statuses 408, 429, 500, 502, 503 and
/// 504 are retried. TLS certificate errors are not retried, nor is a proxy's refusal to serve this client.
///
/// The request must also be safe to repeat: its method is idempotent, it has an `Idempotency-Key` header, or
/// it was never sent. PROPFIND, QUERY, REPORT and SEARCH count as idempotent. After a redirect has turned a
/// POST into a GET, only the GET is retried.
///
/// The delay doubles after each attempt, and up to 50% of random jitter is added. A `Retry-After` header in
/// the response takes precedence over this backoff.
///
/// The last response or error is returned immediately if the delay would exceed the call's remaining timeout,
/// or if the request body cannot be sent again (a stream that has already been read).
///
/// ```
/// # use axios_core::{Config, layer::Retry};
/// # use std::time::Duration;
/// let config = Config::new().retry(Retry::new(3).delay(Duration::from_millis(200)));
/// ```
#[derive(Clone)]
#[must_use]
pub struct Retry {
    pub(crate) retries: u32,
    pub(crate) delay: Duration,
    pub(crate) max_delay: Duration,
    pub(crate) max_retry_after: Duration,
    pub(crate) attempt_timeout: Duration,
    pub(crate) hedge_after: Duration,
    pub(crate) statuses: Vec<u16>,
    delay_by: Option<Delay>,
    when: Option<Predicate>,
    hook: Option<Hook>,
    budget: Option<Arc<Budget>>,
}

type Predicate = Arc<shared_dyn!(Fn(&Attempt<'_>) -> bool)>;
type Delay = Arc<shared_dyn!(Fn(&Attempt<'_>) -> Duration)>;
type Hook = Arc<shared_dyn!(Fn(&Attempt<'_>, Duration))>;

/// A finished attempt, as passed to the callbacks of [`Retry::when`] and [`Retry::on_retry`].
///
/// ```
/// # use axios_core as axios;
/// use axios::layer::Retry;
///
/// let retry = Retry::new(3)
///     .when(|attempt| attempt.is_retryable() && attempt.request().url().path() != "/health");
/// ```
#[derive(Debug)]
pub struct Attempt<'a> {
    number: u32,
    statuses: &'a [u16],
    request: &'a Request,
    outcome: &'a Result<Response>,
}

impl Attempt<'_> {
    /// Returns the attempt's number, starting at 1.
    pub fn number(&self) -> u32 {
        self.number
    }

    /// Returns the attempt's request, as it was before any redirect.
    pub fn request(&self) -> &Request {
        self.request
    }

    /// Returns the attempt's response, whatever its status, or its error.
    pub fn outcome(&self) -> Result<&Response, &Error> {
        self.outcome.as_ref()
    }

    /// Returns the status code, if a response was received.
    pub fn status(&self) -> Option<StatusCode> {
        self.response().map(Response::status)
    }

    /// Returns true if the default retry rule, extended by [`Retry::also_statuses`], would retry this
    /// attempt.
    pub fn is_retryable(&self) -> bool {
        let is_cancelled = self.outcome().is_err_and(Error::is_cancel);
        if !is_cancelled
            && self.status().is_some_and(|status| self.statuses.contains(&status.as_u16()))
        {
            return self.request.is_repeatable();
        }
        let failure = self.outcome.clone().and_then(Response::error_for_status);
        let Err(error) = failure else { return false };
        error.is_transient() && (self.request.is_repeatable() || error.stage() == Stage::NotSent)
    }

    /// Returns the response, even if only its status and headers arrived and reading the body failed.
    fn response(&self) -> Option<&Response> {
        self.outcome().map_or_else(Error::response, Some)
    }
}

struct Budget {
    burst: f64,
    ratio: f64,
    left: Mutex<f64>,
}

impl Budget {
    fn deposit(&self) {
        let mut left = lock(&self.left);
        *left = (*left + self.ratio).min(self.burst);
    }

    fn try_withdraw(&self) -> bool {
        let mut left = lock(&self.left);
        let affordable = *left >= 1.0;
        if affordable {
            *left -= 1.0;
        }
        affordable
    }
}

/// The default policy allows three retries.
impl Default for Retry {
    fn default() -> Self {
        Self::new(3)
    }
}

impl Retry {
    /// Creates a policy that allows up to `retries` more attempts after the first.
    pub fn new(retries: u32) -> Self {
        Self {
            retries,
            delay: Duration::from_millis(100),
            max_delay: Duration::from_secs(30),
            max_retry_after: Duration::from_secs(60),
            attempt_timeout: Duration::ZERO,
            hedge_after: Duration::ZERO,
            statuses: Vec::new(),
            delay_by: None,
            when: None,
            hook: None,
            budget: None,
        }
    }

    /// Sets the delay before the first retry; 100 ms by default.
    pub fn delay(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    /// Computes each retry delay with a callback, instead of exponential backoff. A `Retry-After` header
    /// still takes precedence.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # use std::time::Duration;
    /// let steady = axios::layer::Retry::new(5).delay_by(|_| Duration::from_secs(1));
    /// ```
    pub fn delay_by(
        self,
        delay: impl Fn(&Attempt<'_>) -> Duration + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        Self { delay_by: Some(Arc::new(delay)), ..self }
    }

    /// Adds statuses to retry, for example Cloudflare's `520..=524`. As with the default statuses, the
    /// request must be safe to repeat.
    pub fn also_statuses(mut self, statuses: impl IntoIterator<Item = u16>) -> Self {
        self.statuses.extend(statuses);
        self
    }

    /// Sets the maximum backoff delay, before jitter is added; 30 s by default.
    pub fn max_delay(self, max_delay: Duration) -> Self {
        Self { max_delay, ..self }
    }

    /// Sets the longest `Retry-After` to wait for; 60 s by default. A response with a longer `Retry-After` is
    /// returned without a retry.
    pub fn max_retry_after(self, max_retry_after: Duration) -> Self {
        Self { max_retry_after, ..self }
    }

    /// Sets a timeout for each attempt. Zero, the default, means no timeout.
    pub fn attempt_timeout(self, attempt_timeout: Duration) -> Self {
        Self { attempt_timeout, ..self }
    }

    /// Turns on hedged requests. When an attempt has run for this long, a second one starts concurrently, and
    /// the slower of the two is dropped. With [`Replicas`](super::Replicas), the second attempt is sent to
    /// another replica. Zero, the default, turns hedging off.
    ///
    /// The second attempt counts as a retry, and is charged to the [`budget`](Self::budget). Only a
    /// [repeatable](Request::is_repeatable) request is hedged, and not if it reports progress, has a body
    /// that can be sent only once, or requests a protocol upgrade. The wait for the rate limiter before the
    /// call's first request does not count towards the hedge delay.
    ///
    /// The first response that would not be retried is used. The exception is a status that the other
    /// attempt might have caused by succeeding: a 404 or 410 for a DELETE, and a 409 or 412 for any method
    /// that changes data. After one of those, the other attempt's result is used.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # use std::time::Duration;
    /// let retry = axios::layer::Retry::new(2).hedge_after(Duration::from_millis(50)).budget(20, 0.1);
    /// ```
    pub fn hedge_after(self, hedge_after: Duration) -> Self {
        Self { hedge_after, ..self }
    }

    /// Replaces the rule that decides which attempts are retried. Your rule can still call the default one,
    /// [`Attempt::is_retryable`].
    ///
    /// Your rule applies to every HTTP method, so a rule that ignores the method may send a POST twice.
    ///
    /// ```
    /// # use axios_core as axios;
    /// let unless_limited = axios::layer::Retry::new(3)
    ///     .when(|attempt| attempt.is_retryable() && attempt.status().is_none_or(|status| status != 429));
    /// ```
    pub fn when(
        self,
        rule: impl Fn(&Attempt<'_>) -> bool + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        Self { when: Some(Arc::new(rule)), ..self }
    }

    /// Sets a callback that runs before each backoff delay. It receives the failed attempt and the delay.
    ///
    /// ```
    /// # use axios_core as axios;
    /// let retry = axios::layer::Retry::new(3)
    ///     .on_retry(|attempt, wait| eprintln!("attempt {} failed; waiting {wait:?}", attempt.number()));
    /// ```
    pub fn on_retry(
        self,
        hook: impl Fn(&Attempt<'_>, Duration) + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        Self { hook: Some(Arc::new(hook)), ..self }
    }

    /// Sets a retry budget, which prevents retry storms. All calls that use this policy, or a clone of it,
    /// share a token bucket that holds up to `burst` tokens. Each retry takes one token, and each call adds
    /// `ratio` tokens.
    ///
    /// ```
    /// # use axios_core as axios;
    /// // Allow a burst of 20 retries, and after that one retry for every ten calls.
    /// let retry = axios::layer::Retry::new(3).budget(20, 0.1);
    /// ```
    pub fn budget(self, burst: u32, ratio: f64) -> Self {
        let burst = f64::from(burst);
        let ratio = ratio.max(0.0);
        Self { budget: Some(Arc::new(Budget { burst, ratio, left: Mutex::new(burst) })), ..self }
    }

    /// Returns true if this policy would retry a first attempt that ended with `outcome`. The call's
    /// remaining time and the retry budget are not checked.
    pub fn applies_to(&self, request: &Request, outcome: &Result<Response>) -> bool {
        self.should_retry(&Attempt { number: 1, statuses: &self.statuses, request, outcome })
    }

    /// Returns true if the policy can be written as JSON, which means that it has no callbacks and no budget.
    pub(crate) fn is_serializable(&self) -> bool {
        self.when.is_none()
            && self.delay_by.is_none()
            && self.hook.is_none()
            && self.budget.is_none()
    }

    fn should_retry(&self, attempt: &Attempt<'_>) -> bool {
        attempt.number <= self.retries && self.is_failure(attempt)
    }

    fn is_failure(&self, attempt: &Attempt<'_>) -> bool {
        match &self.when {
            Some(rule) => rule(attempt),
            None => attempt.is_retryable(),
        }
    }

    /// Returns the delay before the next attempt, or `None` if the call should not be retried.
    fn next_delay(&self, attempt: &Attempt<'_>, next: Next<'_>) -> Option<Duration> {
        if !self.should_retry(attempt) {
            return None;
        }
        let now = next.adapter().wall_time();
        let requested =
            attempt.response().and_then(|response| retry_after(response.headers(), now));
        let wait = match requested {
            Some(requested) if requested > self.max_retry_after => return None,
            Some(requested) => requested,
            None => self.backoff(attempt),
        };
        if next.time_left().is_some_and(|left| wait >= left) {
            return None;
        }
        self.try_spend_budget().then_some(wait)
    }

    fn try_spend_budget(&self) -> bool {
        self.budget.as_ref().is_none_or(|budget| budget.try_withdraw())
    }

    fn backoff(&self, attempt: &Attempt<'_>) -> Duration {
        if let Some(delay) = &self.delay_by {
            return delay(attempt);
        }
        let doubled = self.delay.saturating_mul(2_u32.saturating_pow(attempt.number - 1));
        let base = doubled.min(self.max_delay.max(self.delay));
        let jitter = base / 2048 * (platform::random() % 1024) as u32;
        base.saturating_add(jitter)
    }

    async fn run(&self, request: &Request, next: Next<'_>) -> Result<Response> {
        if let Some(budget) = &self.budget {
            budget.deposit();
        }
        let replay = next.replay();
        let mut request = request.clone();
        let mut number = 0_u32;
        loop {
            number = number.saturating_add(1);
            let outcome = if self.may_hedge(&request, number) {
                Box::pin(self.run_hedged(&request, &mut number, &replay, next)).await
            } else {
                next.call().within(self.attempt_timeout, replay.run(&request)).await
            };
            let Some(again) = replay.again(&request) else { return outcome };
            let attempt =
                Attempt { number, statuses: &self.statuses, request: &again, outcome: &outcome };
            let Some(wait) = self.next_delay(&attempt, next) else { return outcome };
            if let Some(hook) = &self.hook {
                hook(&attempt, wait);
            }
            request.config().report(Event::Retrying(&again, wait));
            drop(outcome);
            request = again;
            next.adapter().sleep(wait).await;
        }
    }
}

/// Parses `Retry-After` into a delay. An HTTP date is compared with the response's `Date` header, if there is
/// one, so that a wrong local clock does not affect the result.
pub(crate) fn retry_after(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let header = |name| headers.get(name)?.to_str().ok();
    let requested = header(RETRY_AFTER)?.trim();
    // If `Retry-After` was sent twice, a proxy or a browser joins the values with a comma. Use the first.
    let seconds = requested.split(',').next().unwrap_or_default().trim_end();
    if seconds.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
        && let Ok(seconds) = seconds.parse()
    {
        return Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::from_secs(u64::MAX)));
    }
    let date = |text| httpdate::parse_http_date(text).ok();
    let now = header(DATE).and_then(date).unwrap_or(now);
    Some(date(requested)?.duration_since(now).unwrap_or_default())
}

/// `Retry` can also be added with `layer`, instead of `retry`. It then wraps the layers that you add after
/// it, so they run once for each attempt.
impl Layer for Retry {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        Box::pin(self.run(request, next))
    }
}

impl fmt::Debug for Retry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Retry")
            .field("retries", &self.retries)
            .field("delay", &self.delay)
            .finish_non_exhaustive()
    }
}
