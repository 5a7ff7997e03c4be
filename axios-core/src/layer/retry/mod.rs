//! Trying again after transient failures.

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

/// When and how a call is tried again.
///
/// By default it retries network errors, attempt timeouts and the statuses 408, 429, 500, 502,
/// 503 and 504, if the method is idempotent, there is an `Idempotency-Key`, or the request never
/// left. Waits double, each stretched by up to half at random, and `Retry-After` replaces them.
/// The last outcome is returned at once when a wait would outlast the call's timeout, or the
/// body cannot be sent again. After a redirect has turned a POST into a GET, only the GET is
/// retried.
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
    when: Option<Rule>,
    hook: Option<Hook>,
    budget: Option<Arc<Budget>>,
}

type Rule = Arc<shared_dyn!(Fn(&Attempt<'_>) -> bool)>;
type Delay = Arc<shared_dyn!(Fn(&Attempt<'_>) -> Duration)>;
type Hook = Arc<shared_dyn!(Fn(&Attempt<'_>, Duration))>;

/// An attempt that has ended, as [`Retry::when`] and [`Retry::on_retry`] see it.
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
    /// Which attempt it was, from 1.
    pub fn number(&self) -> u32 {
        self.number
    }

    /// What was sent, before any redirect.
    pub fn request(&self) -> &Request {
        self.request
    }

    /// The response, of any status, or the error.
    pub fn outcome(&self) -> Result<&Response, &Error> {
        self.outcome.as_ref()
    }

    /// The status, if a response came.
    pub fn status(&self) -> Option<StatusCode> {
        self.response().map(Response::status)
    }

    /// What the default rule says, with any statuses that were added to it.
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

    /// A head still counts when its body could not be read.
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
    fn earn(&self) {
        let mut left = lock(&self.left);
        *left = (*left + self.ratio).min(self.burst);
    }

    fn spend(&self) -> bool {
        let mut left = lock(&self.left);
        let affordable = *left >= 1.0;
        if affordable {
            *left -= 1.0;
        }
        affordable
    }
}

/// Three retries.
impl Default for Retry {
    fn default() -> Self {
        Self::new(3)
    }
}

impl Retry {
    /// Allows this many attempts after the first.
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

    /// Sets the first wait; 100 ms by default.
    pub fn delay(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    /// Chooses each wait by a function, in place of doubling. `Retry-After` still replaces it.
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

    /// Retries these statuses too, such as Cloudflare's `520..=524`, for the same methods as the others.
    pub fn also_statuses(mut self, statuses: impl IntoIterator<Item = u16>) -> Self {
        self.statuses.extend(statuses);
        self
    }

    /// Sets the wait at which doubling stops; 30 s by default.
    pub fn max_delay(self, max_delay: Duration) -> Self {
        Self { max_delay, ..self }
    }

    /// Sets the longest `Retry-After` to wait for; 60 s by default. A response that asks for
    /// more is returned.
    pub fn max_retry_after(self, max_retry_after: Duration) -> Self {
        Self { max_retry_after, ..self }
    }

    /// Bounds each attempt. Zero, the default, means none.
    pub fn attempt_timeout(self, attempt_timeout: Duration) -> Self {
        Self { attempt_timeout, ..self }
    }

    /// Starts a second attempt beside one that has taken this long, and drops the slower of the two. With
    /// [`Replicas`](super::Replicas), it goes to another replica. Zero, the default, means never.
    ///
    /// The second attempt is one of the retries, and is paid for from the [`budget`](Self::budget). Only a
    /// [repeatable](Request::is_repeatable) request is hedged, and not one that reports progress, has a
    /// one-shot body or asks for an upgrade. A wait for the rate limit does not count towards the delay.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # use std::time::Duration;
    /// let retry = axios::layer::Retry::new(2).hedge_after(Duration::from_millis(50)).budget(20, 0.1);
    /// ```
    pub fn hedge_after(self, hedge_after: Duration) -> Self {
        Self { hedge_after, ..self }
    }

    /// Replaces the default rule, which stays at hand as [`Attempt::is_retryable`].
    ///
    /// The rule then decides for every method, so one that ignores the method may send a POST twice.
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

    /// Calls a hook before each wait, with the failed attempt and the wait's length.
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

    /// Guards against retry storms. All calls that use this value, or a clone of it, share a
    /// store of `burst` retries, and each call puts back `ratio` of one.
    ///
    /// ```
    /// # use axios_core as axios;
    /// // Twenty retries at once, and in the long run one for every ten calls.
    /// let retry = axios::layer::Retry::new(3).budget(20, 0.1);
    /// ```
    pub fn budget(self, burst: u32, ratio: f64) -> Self {
        let burst = f64::from(burst);
        let ratio = ratio.max(0.0);
        Self { budget: Some(Arc::new(Budget { burst, ratio, left: Mutex::new(burst) })), ..self }
    }

    /// Whether it would try again after this outcome of a first attempt, time and budget allowing.
    pub fn applies_to(&self, request: &Request, outcome: &Result<Response>) -> bool {
        self.wants(&Attempt { number: 1, statuses: &self.statuses, request, outcome })
    }

    /// Whether JSON can say all of it.
    pub(crate) fn is_plain(&self) -> bool {
        self.when.is_none()
            && self.delay_by.is_none()
            && self.hook.is_none()
            && self.budget.is_none()
    }

    fn wants(&self, attempt: &Attempt<'_>) -> bool {
        attempt.number <= self.retries && self.has_failed(attempt)
    }

    fn has_failed(&self, attempt: &Attempt<'_>) -> bool {
        match &self.when {
            Some(rule) => rule(attempt),
            None => attempt.is_retryable(),
        }
    }

    /// How long to wait before the next attempt, or `None` if there is to be none.
    fn wait_after(&self, attempt: &Attempt<'_>, next: Next<'_>) -> Option<Duration> {
        if !self.wants(attempt) {
            return None;
        }
        let now = next.adapter().wall_time();
        let asked = attempt.response().and_then(|response| retry_after(response.headers(), now));
        let wait = match asked {
            Some(asked) if asked > self.max_retry_after => return None,
            Some(asked) => asked,
            None => self.backoff(attempt),
        };
        if next.time_left().is_some_and(|left| wait >= left) {
            return None;
        }
        self.spend().then_some(wait)
    }

    fn spend(&self) -> bool {
        self.budget.as_ref().is_none_or(|budget| budget.spend())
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
            budget.earn();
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
            let Some(wait) = self.wait_after(&attempt, next) else { return outcome };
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

/// A date is measured from the server's own `Date`, so that a wrong local clock does no harm.
pub(crate) fn retry_after(headers: &HeaderMap, now: SystemTime) -> Option<Duration> {
    let header = |name| headers.get(name)?.to_str().ok();
    let asked = header(RETRY_AFTER)?.trim();
    // A proxy or a browser joins a header that was sent twice.
    let seconds = asked.split(',').next().unwrap_or_default().trim_end();
    if seconds.bytes().all(|byte| byte.is_ascii_digit() || byte == b'.')
        && let Ok(seconds) = seconds.parse()
    {
        return Some(Duration::try_from_secs_f64(seconds).unwrap_or(Duration::from_secs(u64::MAX)));
    }
    let date = |text| httpdate::parse_http_date(text).ok();
    let now = header(DATE).and_then(date).unwrap_or(now);
    Some(date(asked)?.duration_since(now).unwrap_or_default())
}

/// Added with `layer`, it can be placed outside layers of your own, which then see each attempt.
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
