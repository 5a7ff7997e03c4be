//! How long an origin's HTTP/3 counts as broken.

use std::time::{Duration, Instant};

const MIN_TIME: Duration = Duration::from_secs(60);
const MAX_TIME: Duration = Duration::from_secs(24 * 3600);
/// A failure that comes this long after the last time ran out starts again from the shortest.
const MEMORY: Duration = Duration::from_secs(3600);

/// When it last broke, and for how long.
#[derive(Default)]
pub(crate) struct Backoff(Option<(Instant, Duration)>);

impl Backoff {
    pub(crate) fn is_broken(&self, now: Instant) -> bool {
        self.0.is_some_and(|(since, time)| now < since + time)
    }

    /// Calls that fail together count once.
    pub(crate) fn note_failure(&mut self, now: Instant) {
        let time = match self.0 {
            _ if self.is_broken(now) => return,
            Some((since, time)) if now < since + time + MEMORY => (time * 2).min(MAX_TIME),
            _ => MIN_TIME,
        };
        self.0 = Some((now, time));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_doubles_up_to_a_day_and_is_forgotten_after_an_hour_of_peace() {
        let minute = Duration::from_secs(60);
        let mut backoff = Backoff::default();
        let mut now = Instant::now();
        for minutes in [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 1024, 1440, 1440] {
            backoff.note_failure(now);
            backoff.note_failure(now + minute / 2);
            now += minute * minutes;
            assert!(backoff.is_broken(now - minute / 60) && !backoff.is_broken(now), "{minutes}");
        }
        now += MEMORY;
        backoff.note_failure(now);
        assert!(!backoff.is_broken(now + minute));
    }
}
