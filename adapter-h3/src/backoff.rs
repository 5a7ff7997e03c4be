//! Exponential backoff: how long to avoid HTTP/3 for an origin after it has failed there.

use std::time::{Duration, Instant};

const MIN_TIME: Duration = Duration::from_secs(60);
const MAX_TIME: Duration = Duration::from_secs(24 * 3600);
/// The backoff restarts at `MIN_TIME` if the previous backoff period ended at least this long ago.
const RESET_AFTER: Duration = Duration::from_secs(3600);

/// The start and length of the latest period in which an origin's HTTP/3 is considered broken.
#[derive(Default)]
pub(crate) struct Backoff(Option<(Instant, Duration)>);

impl Backoff {
    pub(crate) fn is_broken(&self, now: Instant) -> bool {
        self.0.is_some_and(|(since, time)| now < since + time)
    }

    /// Starts a backoff period. Does nothing if one is already running, so that calls that fail together
    /// count as one failure.
    pub(crate) fn record_failure(&mut self, now: Instant) {
        let time = match self.0 {
            _ if self.is_broken(now) => return,
            Some((since, time)) if now < since + time + RESET_AFTER => (time * 2).min(MAX_TIME),
            _ => MIN_TIME,
        };
        self.0 = Some((now, time));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_backoff_doubles_up_to_a_day_and_resets_after_an_hour_without_failures() {
        let minute = Duration::from_secs(60);
        let mut backoff = Backoff::default();
        let mut now = Instant::now();
        for minutes in [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 1440, 1440] {
            backoff.record_failure(now);
            backoff.record_failure(now + minute / 2);
            now += minute * minutes;
            assert!(backoff.is_broken(now - minute / 60) && !backoff.is_broken(now), "{minutes}");
        }
        now += RESET_AFTER;
        backoff.record_failure(now);
        assert!(!backoff.is_broken(now + minute));
    }
}
