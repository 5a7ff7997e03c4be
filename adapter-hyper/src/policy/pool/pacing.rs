//! Decides how many connection attempts to start, and which to cancel.

use std::time::Duration;

/// How long a connection attempt may take before another is started in parallel (a hedge).
pub(super) const HEDGE_DELAY: Duration = Duration::from_millis(500);
/// The wait before each extra, parallel connection attempt grows to this value while a host stays
/// unreachable.
const MAX_HEDGE_DELAY: Duration = Duration::from_secs(2);

/// A snapshot of a host that has calls waiting for a connection.
#[derive(Clone, Debug)]
pub(super) struct DialState {
    pub(super) waiters: usize,
    pub(super) longest_wait: Duration,
    /// How many waiting calls one connection would serve.
    pub(super) calls_per_connection: usize,
    /// The ages of the connection attempts in progress, oldest first.
    pub(super) attempts: Vec<Duration>,
    /// The time since a connection attempt last began, or a waiting call last got a connection.
    pub(super) since_progress: Duration,
    /// How many connection attempts the host's limit allows at once.
    pub(super) limit: usize,
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct DialPlan {
    /// The index of an attempt to cancel, to make room for a new one.
    pub(super) give_up: Option<usize>,
    /// How many attempts to start for waiting calls that no running attempt covers.
    pub(super) needed: usize,
    /// Whether to start one extra attempt, because those in progress are slow.
    pub(super) hedge: bool,
}

impl DialState {
    pub(super) fn plan(&self) -> DialPlan {
        // Do not rely on an attempt that is slow and was started for a call that is no longer waiting.
        let is_promising = |&&age: &&Duration| age < HEDGE_DELAY || age <= self.longest_wait;
        let promising = self.attempts.iter().filter(is_promising).count();
        let wanted = self.waiters.div_ceil(self.calls_per_connection);
        let needed = wanted.saturating_sub(promising);
        let hedge_delay = (self.longest_wait / 2).clamp(HEDGE_DELAY, MAX_HEDGE_DELAY);
        let is_slow = self.since_progress >= hedge_delay;
        if needed == 0 && !is_slow {
            return DialPlan::default();
        }
        let is_at_limit = self.attempts.len() >= self.limit;
        let give_up = if is_at_limit { self.attempt_to_give_up() } else { None };
        let mut remaining = self.attempts.len();
        if give_up.is_some() {
            remaining -= 1;
        }
        let room = self.limit.saturating_sub(remaining);
        DialPlan { give_up, needed: needed.min(room), hedge: needed == 0 && room > 0 }
    }

    /// Picks the newest stalled connection attempt to cancel. The oldest attempt is never cancelled while the
    /// call that triggered it is waiting, since the network may just be slow.
    fn attempt_to_give_up(&self) -> Option<usize> {
        let at = self.attempts.iter().rposition(|&age| age > MAX_HEDGE_DELAY)?;
        if at == 0 && self.attempts[0] <= self.longest_wait {
            return None;
        }
        Some(at)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_call_gets_an_attempt_and_a_slow_one_is_hedged() {
        const MANY: usize = usize::MAX;
        // Columns: number of waiting calls, their longest wait, calls per connection, ages of the connection
        // attempts, time since progress, limit on attempts, and the expected `DialPlan`.
        for (waiters, wait, calls_per_connection, attempts, since_progress, limit, expected) in [
            (5, 0, 1, &[][..], 0, 9, (None, 5, false)),
            (5, 0, MANY, &[], 0, 9, (None, 1, false)),
            (5, 0, 2, &[], 0, 9, (None, 3, false)),
            (5, 100, 1, &[100, 90], 90, 9, (None, 3, false)),
            (5, 400, MANY, &[400], 400, 9, (None, 0, false)),
            (5, 500, MANY, &[500], 500, 9, (None, 0, true)),
            (5, 1900, MANY, &[1900, 900], 900, 9, (None, 0, false)),
            (5, 9000, MANY, &[9000, 2000], 2000, 9, (None, 0, true)),
            // The call that triggered the attempt is no longer waiting.
            (1, 0, 1, &[100], 100, 9, (None, 0, false)),
            (1, 0, 1, &[600], 600, 9, (None, 1, false)),
            (1, 0, 1, &[500], 500, 9, (None, 1, false)),
            // The host is at its limit of attempts.
            (1, 0, 1, &[2000], 2000, 1, (None, 0, false)),
            (1, 0, 1, &[600], 600, 1, (None, 0, false)),
            (1, 0, 1, &[3000], 3000, 1, (Some(0), 1, false)),
            (1, 9000, 1, &[9000], 9000, 1, (None, 0, false)),
            (2, 9000, 1, &[9000, 9000], 9000, 2, (Some(1), 0, true)),
        ] {
            let ms = Duration::from_millis;
            let attempts = attempts.iter().copied().map(ms).collect();
            let dial_state = DialState {
                waiters,
                longest_wait: ms(wait),
                calls_per_connection,
                attempts,
                since_progress: ms(since_progress),
                limit,
            };
            let DialPlan { give_up, needed, hedge } = dial_state.plan();
            assert_eq!((give_up, needed, hedge), expected, "{dial_state:?}");
        }
    }
}
