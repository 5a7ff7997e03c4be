//! Backoff for a token endpoint that sends `Retry-After` or keeps failing.

use std::sync::Mutex;
use std::time::{Duration, SystemTime};

use crate::adapter::Adapter;
use crate::layer::retry::retry_after;
use crate::platform::lock;
use crate::{Error, ErrorKind, Result};

/// The number of consecutive failures that are allowed before the backoff starts.
const FAILURES_BEFORE_BACKOFF: u32 = 2;
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_secs(60);
const MAX_REQUESTED_PAUSE: Duration = Duration::from_secs(3600);

/// The backoff state: the consecutive failures since the last success or sign-in.
#[derive(Default)]
pub(super) struct Backoff {
    sign_ins: u64,
    failures: u32,
    /// The end of the pause, and the error that calls get until then.
    pause: Option<(Duration, Error)>,
}

impl Backoff {
    /// While token requests are paused, fails with the latest one's error. A change in `sign_ins` means that
    /// there are new credentials, which ends the pause.
    fn check(&mut self, sign_ins: u64, now: Duration) -> Result<()> {
        if sign_ins != self.sign_ins {
            *self = Self { sign_ins, ..Self::default() };
        }
        match &self.pause {
            Some((end, error)) if now < *end => Err(error.clone()),
            _ => Ok(()),
        }
    }
}

/// Records a token request's outcome in the `Backoff` when dropped. If no outcome was set, the request
/// counts as timed out.
pub(super) struct TokenAttempt<'a> {
    backoff: &'a Mutex<Backoff>,
    clock: &'a dyn Adapter,
    sign_ins: u64,
    pub(super) failure: Option<Error>,
}

impl<'a> TokenAttempt<'a> {
    pub(super) fn begin(
        backoff: &'a Mutex<Backoff>,
        clock: &'a dyn Adapter,
        sign_ins: u64,
    ) -> Result<Self> {
        let now = clock.now();
        lock(backoff).check(sign_ins, now)?;
        let timed_out =
            Error::new(ErrorKind::Timeout, "the token endpoint did not respond in time");
        Ok(Self { backoff, clock, sign_ins, failure: Some(timed_out) })
    }
}

impl Drop for TokenAttempt<'_> {
    fn drop(&mut self) {
        let now = self.clock.now();
        let requested =
            self.failure.as_ref().and_then(|it| requested_pause(it, self.clock.wall_time()));
        let mut backoff = lock(self.backoff);
        if backoff.sign_ins != self.sign_ins {
            return;
        }
        backoff.failures =
            if self.failure.is_some() { backoff.failures.saturating_add(1) } else { 0 };
        let pause = exponential_pause(backoff.failures).max(requested.unwrap_or_default());
        backoff.pause = self.failure.take().map(|error| (now.saturating_add(pause), error));
    }
}

fn exponential_pause(failures: u32) -> Duration {
    match failures.checked_sub(FAILURES_BEFORE_BACKOFF + 1) {
        Some(doublings) => {
            FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(doublings)).min(MAX_PAUSE)
        }
        None => Duration::ZERO,
    }
}

fn requested_pause(error: &Error, date: SystemTime) -> Option<Duration> {
    let requested = retry_after(error.response()?.headers(), date)?;
    Some(requested.min(MAX_REQUESTED_PAUSE))
}
