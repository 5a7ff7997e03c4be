//! The public `Token` type, and the calculation of when a token must be renewed.

use std::fmt;
use std::time::{Duration, SystemTime};

use crate::adapter::Adapter;

/// An access token, with an optional lifetime and refresh token. The function passed to
/// [`TokenRefresh::fetch`](super::TokenRefresh::fetch) returns one. `Debug` prints neither token.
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
    /// Creates a token with no known expiry. It is used until the server rejects it.
    pub fn new(access_token: impl Into<String>) -> Self {
        Self { access_token: access_token.into(), lifetime: None, refresh_token: None }
    }

    /// Sets the token's lifetime. The token is renewed early, by a tenth of its lifetime or by one minute,
    /// whichever is less. The lifetime counts from when the token was requested, and includes time during
    /// which the machine is asleep.
    pub fn expires_in(self, lifetime: Duration) -> Self {
        Self { lifetime: Some(lifetime), ..self }
    }

    /// Sets the refresh token with which [`OAuth2`](crate::layer::OAuth2) gets the next token.
    pub fn with_refresh_token(self, refresh_token: impl Into<String>) -> Self {
        Self { refresh_token: Some(refresh_token.into()), ..self }
    }

    /// Returns the access token, which is the value sent to the API.
    pub fn access_token(&self) -> &str {
        &self.access_token
    }

    /// Returns the lifetime that was set with [`expires_in`](Self::expires_in).
    pub fn lifetime(&self) -> Option<Duration> {
        self.lifetime
    }

    /// Returns the refresh token. Save it to keep the user signed in after the program restarts.
    pub fn refresh_token(&self) -> Option<&str> {
        self.refresh_token.as_deref()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Token").field("lifetime", &self.lifetime).finish_non_exhaustive()
    }
}

/// A point in time on both the monotonic clock and the wall clock. The monotonic clock is paused while a
/// laptop sleeps, and the wall clock can be set back, so elapsed time is the larger of the two.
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
    /// How long the token request took. The issuer started the token's lifetime at some point in that
    /// interval.
    transit: Duration,
}

impl Expiry {
    const MAX_MARGIN: Duration = Duration::from_secs(60);

    /// Returns `None` if the token is already due for renewal when it arrives. Such a token is used until the
    /// server rejects it. Otherwise every call would fetch another, equally short-lived token.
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

    /// Delays renewal until the token has certainly expired by its issuer's clock. Adds a second, since the
    /// issuer may have rounded the lifetime down.
    pub(super) fn postponed_until_expired(self) -> Self {
        let lifetime = self.lifetime.saturating_add(self.transit + Duration::from_secs(1));
        Self { lifetime, renew_after: lifetime, ..self }
    }

    /// Schedules the next renewal for halfway between now and the token's expiry. Used after a renewal has
    /// failed.
    pub(super) fn postponed(self, now: Moment) -> Self {
        let age = now.since(self.start).min(self.lifetime);
        Self { renew_after: age + (self.lifetime - age) / 2, ..self }
    }
}
