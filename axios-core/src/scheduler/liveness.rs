//! When to ping a silent peer, and when to stop counting on it: for HTTP/2, HTTP/3 and WebSockets.
//!
//! It reads no clock. Its driver reports the silence that it has waited through, so a process that was
//! paused does not blame the peer for that time.

use std::time::Duration;

/// How much silence leads to what. `Duration::MAX` means never.
#[derive(Clone, Copy, Debug)]
pub struct PingLimits {
    /// Before a ping.
    pub interval: Duration,
    /// After a ping, before the connection takes no new requests.
    pub overdue: Duration,
    /// After a ping, before the connection is closed.
    pub timeout: Duration,
}

/// What the driver is to do about a silence.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Verdict {
    /// Nothing yet.
    Wait,
    /// Send a ping, and report it with [`Liveness::on_ping`].
    Ping,
    /// Send no new requests on the connection. The peer may only be busy.
    Overdue,
    /// Close the connection.
    Dead,
}

/// One connection's silence.
#[derive(Clone, Copy, Debug)]
pub struct Liveness {
    limits: PingLimits,
    silence: Duration,
    is_pinging: bool,
}

impl Liveness {
    /// For a peer that has just been heard.
    pub fn new(limits: PingLimits) -> Self {
        Self { limits, silence: Duration::ZERO, is_pinging: false }
    }

    /// The peer has shown that it is there, but has not answered a ping.
    pub fn on_activity(&mut self) {
        self.silence = Duration::ZERO;
    }

    /// A ping has been sent.
    pub fn on_ping(&mut self) {
        self.is_pinging = true;
        self.on_activity();
    }

    /// The peer has answered.
    pub fn on_pong(&mut self) {
        self.is_pinging = false;
        self.on_activity();
    }

    /// Nothing was heard for `elapsed`. A request that has had no sign of a response is reason for a ping.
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

    /// Whether a ping is unanswered.
    pub fn is_pinging(&self) -> bool {
        self.is_pinging
    }

    /// The silence after which a ping is due or, while one is unanswered, the connection is dead.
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
        fn a_peer_is_blamed_for_exactly_the_silence_since_an_unanswered_ping(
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
