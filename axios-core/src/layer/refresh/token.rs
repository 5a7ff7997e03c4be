//! A token, and when it runs out.

use std::fmt;
use std::time::{Duration, SystemTime};

use crate::adapter::Adapter;

/// What [`TokenRefresh::fetch`](super::TokenRefresh::fetch) gets. `Debug` shows no secret.
///
/// ```
/// # use axios_core as axios;
/// use std::time::Duration;
///
/// let token = axios::layer::Token::new("s3cret").expires_in(Duration::from_secs(600));
/// assert_eq!(token.access_token(), "s3cret");
/// assert!(!format!("{token:?}").contains("s3cret"));
/// ```
#[derive(Clone)]
#[must_use]
pub struct Token {
    access_token: String,
    lifetime: Option<Duration>,
    refresh_token: Option<String>,
}

impl Token {
    /// A token that is used until the server refuses it.
    pub fn new(access_token: impl Into<String>) -> Self {
        Self { access_token: access_token.into(), lifetime: None, refresh_token: None }
    }

    /// Has the token renewed shortly before this time is up: a tenth of it before, or a minute if
    /// that is less. The time counts from when the token was asked for.
    pub fn expires_in(self, lifetime: Duration) -> Self {
        Self { lifetime: Some(lifetime), ..self }
    }

    /// Sets the refresh token with which [`OAuth2`](crate::layer::OAuth2) gets the next token.
    pub fn with_refresh_token(self, refresh_token: impl Into<String>) -> Self {
        Self { refresh_token: Some(refresh_token.into()), ..self }
    }

    /// What is sent to the API.
    pub fn access_token(&self) -> &str {
        &self.access_token
    }

    /// The time that it was given to live.
    pub fn lifetime(&self) -> Option<Duration> {
        self.lifetime
    }

    /// The refresh token, which is the one to save.
    pub fn refresh_token(&self) -> Option<&str> {
        self.refresh_token.as_deref()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Token").field("lifetime", &self.lifetime).finish_non_exhaustive()
    }
}

/// A reading of both clocks. The monotonic one stands still while a laptop sleeps, and the date may
/// be set back, so whichever has gone further counts.
#[derive(Clone, Copy)]
pub(super) struct Moment {
    monotonic: Duration,
    date: SystemTime,
}

impl Moment {
    pub(super) fn now(clock: &dyn Adapter) -> Self {
        Self { monotonic: clock.now(), date: clock.wall_time() }
    }

    pub(super) fn or_later(self, other: Option<Self>) -> Self {
        other.filter(|other| other.monotonic > self.monotonic).unwrap_or(self)
    }

    fn since(self, earlier: Self) -> Duration {
        let by_date = self.date.duration_since(earlier.date).unwrap_or_default();
        self.monotonic.saturating_sub(earlier.monotonic).max(by_date)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Expiry {
    start: Moment,
    lifetime: Duration,
    renew_after: Duration,
    /// How long the token took to arrive. The issuer started its count somewhere within that time.
    transit: Duration,
}

impl Expiry {
    const MAX_MARGIN: Duration = Duration::from_secs(60);

    /// Gives `None` if the token is due on arrival. Renewing it would bring another like it, for
    /// each call, so the server is left to say when it has expired.
    pub(super) fn new(lifetime: Duration, start: Moment, now: Moment) -> Option<Self> {
        let renew_after = lifetime - Self::MAX_MARGIN.min(lifetime / 10);
        let expiry = Self { start, lifetime, renew_after, transit: now.since(start) };
        (!expiry.is_due(now)).then_some(expiry)
    }

    pub(super) fn is_due(&self, now: Moment) -> bool {
        now.since(self.start) >= self.renew_after
    }

    pub(super) fn has_passed(&self, now: Moment) -> bool {
        now.since(self.start) >= self.lifetime
    }

    pub(super) fn shortened(self, by: Duration) -> Self {
        let lifetime = self.lifetime.saturating_sub(by);
        Self { lifetime, renew_after: self.renew_after.saturating_sub(by), ..self }
    }

    /// Renews only once the issuer must count the token as expired. It may have rounded the lifetime down.
    pub(super) fn at_the_latest(self) -> Self {
        let lifetime = self.lifetime.saturating_add(self.transit + Duration::from_secs(1));
        Self { lifetime, renew_after: lifetime, ..self }
    }

    /// After a renewal has failed, the next waits for half of the time that is left.
    pub(super) fn postponed(self, now: Moment) -> Self {
        let age = now.since(self.start).min(self.lifetime);
        Self { renew_after: age + (self.lifetime - age) / 2, ..self }
    }
}
