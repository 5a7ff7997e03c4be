//! Sparing a token endpoint that asks for a pause, or keeps failing.

use std::time::{Duration, SystemTime};

use crate::layer::retry::retry_after;
use crate::{Error, Result};

/// How many failures in a row bring no pause.
const FREE_FAILURES: u32 = 2;
const FIRST_PAUSE: Duration = Duration::from_secs(1);
const MAX_PAUSE: Duration = Duration::from_secs(60);
const MAX_ASKED_PAUSE: Duration = Duration::from_secs(3600);

/// The failures in a row since the last success or sign-in.
#[derive(Default)]
pub(super) struct Backoff {
    sign_ins: u64,
    failures: u32,
    /// The end of the pause, and the error that calls get until then.
    pause: Option<(Duration, Error)>,
}

impl Backoff {
    /// Returns the last error during a pause. New credentials end the pause.
    pub(super) fn check(&mut self, sign_ins: u64, now: Duration) -> Result<()> {
        if sign_ins != self.sign_ins {
            *self = Self { sign_ins, ..Self::default() };
        }
        match &self.pause {
            Some((end, error)) if now < *end => Err(error.clone()),
            _ => Ok(()),
        }
    }

    /// Notes how a token request ended, unless it had earlier credentials.
    pub(super) fn record(
        &mut self,
        sign_ins: u64,
        error: Option<&Error>,
        now: Duration,
        date: SystemTime,
    ) {
        if sign_ins != self.sign_ins {
            return;
        }
        let Some(error) = error else {
            *self = Self { sign_ins, ..Self::default() };
            return;
        };
        self.failures = self.failures.saturating_add(1);
        let pause = own_pause(self.failures).max(asked_pause(error, date).unwrap_or_default());
        self.pause = Some((now.saturating_add(pause), error.clone()));
    }
}

fn own_pause(failures: u32) -> Duration {
    match failures.checked_sub(FREE_FAILURES + 1) {
        Some(doublings) => {
            FIRST_PAUSE.saturating_mul(2_u32.saturating_pow(doublings)).min(MAX_PAUSE)
        }
        None => Duration::ZERO,
    }
}

fn asked_pause(error: &Error, date: SystemTime) -> Option<Duration> {
    let asked = retry_after(error.response()?.headers(), date)?;
    Some(asked.min(MAX_ASKED_PAUSE))
}
