//! The circuit breaker state machine, which decides whether a server receives requests. Replica ejection uses
//! it too. It has no clock and no async code.

use std::time::Duration;

#[derive(Clone, Copy, Debug)]
pub(super) struct Limits {
    /// The number of consecutive failures that opens the circuit.
    pub(super) failures: u32,
    /// How long the circuit stays open at first. Each trial request (one sent to test the server) doubles
    /// the time, up to `max_open_time`.
    pub(super) open_time: Duration,
    pub(super) max_open_time: Duration,
}

pub(super) struct Health {
    limits: Limits,
    /// Incremented whenever the circuit opens or closes. The outcome of a request that was admitted before
    /// the latest increment is ignored.
    epoch: u64,
    state: State,
}

enum State {
    Closed {
        failures: u32,
    },
    /// Requests are rejected before `until`. After that, one trial request is admitted to test the server.
    Open {
        until: Duration,
        trials: u32,
    },
}

/// Records the circuit's state when a request was admitted, so that outdated outcomes can be ignored.
#[derive(Clone, Copy, Debug)]
pub(super) struct Admission {
    epoch: u64,
    /// For a trial request (one sent to test a failing server), its number, counted from when the circuit
    /// opened. `None` for any other request.
    trial: Option<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Outcome {
    Success,
    Failure,
    /// The outcome is no evidence of the server's health, for example because the request was cancelled.
    Unknown,
}

impl Limits {
    fn open_time_after(&self, trials: u32) -> Duration {
        self.open_time.saturating_mul(2_u32.saturating_pow(trials)).min(self.max_open_time)
    }
}

impl Health {
    pub(super) fn new(limits: Limits) -> Self {
        Self { limits, epoch: 0, state: State::Closed { failures: 0 } }
    }

    pub(super) fn is_available(&self, now: Duration) -> bool {
        !matches!(self.state, State::Open { until, .. } if now < until)
    }

    pub(super) fn has_failures(&self) -> bool {
        !matches!(self.state, State::Closed { failures: 0 })
    }

    /// Admits a request, or returns `None` if the circuit is open. Admitting a trial request restarts the
    /// open period at once, as if the trial had failed. So if the trial hangs, another is admitted when
    /// that period ends.
    pub(super) fn admit(&mut self, now: Duration) -> Option<Admission> {
        match &mut self.state {
            State::Closed { .. } => Some(self.force()),
            State::Open { until, .. } if now < *until => None,
            State::Open { until, trials } => {
                *trials = trials.saturating_add(1);
                *until = now.saturating_add(self.limits.open_time_after(*trials));
                Some(Admission { epoch: self.epoch, trial: Some(*trials) })
            }
        }
    }

    /// Admits a request even if the circuit is open. If that request succeeds, the circuit closes.
    pub(super) fn force(&self) -> Admission {
        Admission { epoch: self.epoch, trial: None }
    }

    /// Returns true if the circuit has opened since this request was admitted, and is still open.
    pub(super) fn has_opened_since(&self, admission: Admission) -> bool {
        admission.epoch != self.epoch && matches!(self.state, State::Open { .. })
    }

    /// Records a request's outcome. If that opens the circuit or keeps it open, returns how long it stays
    /// open.
    pub(super) fn record(
        &mut self,
        admission: Admission,
        outcome: Outcome,
        now: Duration,
    ) -> Option<Duration> {
        if admission.epoch != self.epoch {
            return None;
        }
        match (&mut self.state, outcome) {
            (State::Closed { .. }, Outcome::Unknown) => {}
            (State::Closed { failures }, Outcome::Success) => *failures = 0,
            (State::Closed { failures }, Outcome::Failure) => {
                *failures += 1;
                if *failures >= self.limits.failures {
                    let until = now.saturating_add(self.limits.open_time);
                    self.enter(State::Open { until, trials: 0 });
                    return Some(self.limits.open_time);
                }
            }
            (State::Open { .. }, Outcome::Success) => self.enter(State::Closed { failures: 0 }),
            (State::Open { trials, .. }, _) if admission.trial != Some(*trials) => {}
            (State::Open { until, trials }, Outcome::Failure) => {
                let open_time = self.limits.open_time_after(*trials);
                *until = now.saturating_add(open_time);
                return Some(open_time);
            }
            (State::Open { until, trials }, Outcome::Unknown) => {
                *until = now;
                *trials -= 1;
            }
        }
        None
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        self.epoch += 1;
    }
}

#[cfg(test)]
mod tests {
    use super::Outcome::{Failure, Success, Unknown};
    use super::*;

    fn at(seconds: u64) -> Duration {
        Duration::from_secs(seconds)
    }

    fn closed() -> Health {
        Health::new(Limits { failures: 2, open_time: at(10), max_open_time: at(40) })
    }

    fn send(health: &mut Health, outcome: Outcome, now: u64) {
        let admission = health.admit(at(now)).unwrap();
        health.record(admission, outcome, at(now));
    }

    fn opened(mut health: Health) -> Health {
        send(&mut health, Failure, 0);
        send(&mut health, Failure, 0);
        health
    }

    fn available_from(health: &Health) -> u64 {
        (0..1000).find(|&now| health.is_available(at(now))).unwrap()
    }

    #[test]
    fn only_consecutive_failures_open_the_circuit() {
        for (outcomes, until) in [
            ([Failure, Success, Failure], 0),
            ([Success, Unknown, Failure], 0),
            ([Failure, Unknown, Failure], 10),
        ] {
            let mut health = closed();
            outcomes.into_iter().for_each(|outcome| send(&mut health, outcome, 0));
            assert_eq!(available_from(&health), until, "{outcomes:?}");
        }
    }

    #[test]
    fn each_failed_trial_doubles_the_open_time_up_to_the_maximum() {
        let mut health = opened(closed());
        for time in [10, 30, 70, 110] {
            assert_eq!(available_from(&health), time);
            send(&mut health, Failure, time);
        }
        send(&mut health, Success, 150);
        assert_eq!(available_from(&opened(health)), 10);
    }

    #[test]
    fn only_one_trial_runs_until_it_is_dropped_or_overdue() {
        let mut health = opened(closed());
        let dropped = health.admit(at(10)).unwrap();
        assert!(health.admit(at(11)).is_none());
        health.record(dropped, Unknown, at(12));

        let overdue = health.admit(at(12)).unwrap();
        assert_eq!(available_from(&health), 32);
        let latest = health.admit(at(32)).unwrap();
        health.record(overdue, Unknown, at(33));
        assert_eq!(available_from(&health), 72);
        health.record(latest, Failure, at(35));
        assert_eq!(available_from(&health), 75);
    }

    #[test]
    fn an_outcome_from_before_the_circuit_opened_is_ignored() {
        let mut health = closed();
        let early = health.admit(at(0)).unwrap();
        let mut health = opened(health);
        assert!(health.has_opened_since(early));
        health.record(early, Success, at(1));
        assert_eq!(available_from(&health), 10);

        send(&mut health, Success, 10);
        health.record(early, Failure, at(11));
        assert!(!health.has_failures() && !health.has_opened_since(early));
    }

    #[test]
    fn a_forced_request_can_close_the_circuit_but_not_keep_it_open() {
        let mut health = opened(closed());
        health.record(health.force(), Failure, at(5));
        assert_eq!(available_from(&health), 10);
        health.record(health.force(), Success, at(6));
        assert!(!health.has_failures());
    }
}
