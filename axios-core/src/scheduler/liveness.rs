//! The keep-alive state machine for HTTP/2, HTTP/3 and WebSockets: when to ping a silent peer, and when to
//! consider the connection dead.
//!
//! The state machine does not read a clock. The code that drives it reports how long it has waited without
//! receiving anything, so time during which this process was suspended does not count against the peer.

use std::time::Duration;

/// Keep-alive thresholds, measured as time without receiving anything. `Duration::MAX` means never.
#[derive(Clone, Copy, Debug)]
pub struct PingLimits {
    /// How long the peer may be silent before a ping is sent.
    pub interval: Duration,
    /// How long the peer may be silent after a ping before the connection stops accepting new requests.
    pub overdue: Duration,
    /// How long the peer may be silent after a ping before the connection is closed.
    pub timeout: Duration,
}

/// The action to take on a connection whose peer has been silent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// Keep waiting.
    Wait,
    /// Send a ping, and report it with [`Liveness::on_ping`].
    Ping,
    /// Send no new requests on the connection. The peer may only be busy.
    Overdue,
    /// Close the connection.
    Dead,
}

/// The keep-alive state of one connection.
#[derive(Clone, Copy, Debug)]
pub struct Liveness {
    limits: PingLimits,
    silence: Duration,
    is_pinging: bool,
}

impl Liveness {
    /// Creates the state for a connection that has just received data.
    pub fn new(limits: PingLimits) -> Self {
        Self { limits, silence: Duration::ZERO, is_pinging: false }
    }

    /// Records activity from the peer other than a pong. If a ping has been sent, its pong is still awaited.
    pub fn on_activity(&mut self) {
        self.silence = Duration::ZERO;
    }

    /// Records that a ping was sent.
    pub fn on_ping(&mut self) {
        self.is_pinging = true;
        self.on_activity();
    }

    /// Records that a pong was received.
    pub fn on_pong(&mut self) {
        self.is_pinging = false;
        self.on_activity();
    }

    /// Records that nothing was received for `elapsed`, and returns the action to take. Set
    /// `expects_response` if a request has been sent and nothing has been received for it yet. That triggers
    /// a ping without waiting for `interval`.
    pub fn on_silence(&mut self, elapsed: Duration, expects_response: bool) -> Verdict {
        self.silence = self.silence.saturating_add(elapsed);
        let PingLimits { interval, overdue, timeout } = self.limits;
        match self.is_pinging {
            false if expects_response || self.silence >= interval => Verdict::Ping,
            true if self.silence >= timeout => Verdict::Dead,
            true if self.silence >= overdue => Verdict::Overdue,
            _ => Verdict::Wait,
        }
    }

    /// Returns true if a ping has been sent and its pong has not arrived.
    pub fn is_pinging(&self) -> bool {
        self.is_pinging
    }

    /// Returns the silence threshold that applies now: the ping `timeout` if a ping is outstanding, and
    /// otherwise the `interval` before the next ping.
    pub fn limit(&self) -> Duration {
        if self.is_pinging { self.limits.timeout } else { self.limits.interval }
    }
}

#[cfg(all(test, not(target_arch = "wasm32")))]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    #[derive(Clone, Copy, Debug)]
    enum Event {
        Silence(u64),
        Activity,
        Pong,
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

        #[test]
        fn only_silence_after_an_unanswered_ping_counts_towards_the_timeout(
            [interval, overdue, timeout] in [1..20_u64, 1..20, 1..20],
            events in prop::collection::vec(
                prop_oneof![6 => (1..5_u64).prop_map(Event::Silence), 1 => Just(Event::Activity), 1 => Just(Event::Pong)],
                0..100,
            ),
        ) {
            let secs = Duration::from_secs;
            let limits = PingLimits { interval: secs(interval), overdue: secs(overdue), timeout: secs(timeout) };
            let mut liveness = Liveness::new(limits);
            let mut now = 0;
            let mut heard_at = 0;
            let mut pinged_at = None;
            for event in events {
                match event {
                    Event::Activity => liveness.on_activity(),
                    Event::Pong => {
                        liveness.on_pong();
                        pinged_at = None;
                    }
                    Event::Silence(elapsed) => {
                        now += elapsed;
                        prop_assert_eq!(liveness.is_pinging(), pinged_at.is_some());
                        let verdict = liveness.on_silence(secs(elapsed), false);
                        let unanswered_for = pinged_at.map(|pinged_at: u64| now - pinged_at.max(heard_at));
                        prop_assert_eq!(verdict == Verdict::Ping, pinged_at.is_none() && now - heard_at >= interval);
                        prop_assert_eq!(verdict >= Verdict::Overdue, unanswered_for >= Some(overdue.min(timeout)));
                        prop_assert_eq!(verdict == Verdict::Dead, unanswered_for >= Some(timeout));
                        if verdict == Verdict::Ping {
                            liveness.on_ping();
                            pinged_at = Some(now);
                        }
                        continue;
                    }
                }
                heard_at = now;
            }
        }
    }
}
