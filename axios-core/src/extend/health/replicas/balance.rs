//! Spreading calls over replicas by smooth weighted round robin, as in nginx.
//!
//! A replica's weight falls with its response time and its calls in flight. It never falls to zero, so a slow
//! replica keeps getting a few calls, which show when it has recovered.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::platform::{self, lock};

/// Differences below this are noise.
const MIN_LATENCY: Duration = Duration::from_millis(1);
/// How many times slower than the fastest a replica can count as.
const MAX_SLOWNESS: u32 = 20;

pub(super) struct Load {
    pub(super) in_flight: u32,
    /// A moving average of the time to a response's head.
    latency: Option<Duration>,
    /// The share of calls that it is owed.
    credit: f64,
}

impl Load {
    pub(super) fn new() -> Self {
        // Programs that start together must not all begin with the same replica.
        let credit = f64::from(platform::random() as u16) * 1e-9;
        Self { in_flight: 0, latency: None, credit }
    }

    /// A request that failed or was dropped would have taken at least this long, so it can only raise the average.
    pub(super) fn note_latency(&mut self, took: Duration, is_complete: bool) {
        let average = self.latency.unwrap_or(took);
        if is_complete || took > self.latency.unwrap_or(MIN_LATENCY) {
            self.latency = Some(average - average / 4 + took / 4);
        }
    }

    fn weight(&self, fastest: Duration) -> f64 {
        let latency = self.latency.unwrap_or(fastest);
        let latency = latency.clamp(fastest, fastest.saturating_mul(MAX_SLOWNESS));
        1.0 / (latency.as_secs_f64() * f64::from(self.in_flight + 1))
    }
}

/// One call's turn.
pub(super) struct Turn {
    /// The index of the one that gets the call.
    pub(super) chosen: usize,
    loads: Vec<Arc<Mutex<Load>>>,
    /// What the turn has added to each one's credit.
    shares: Vec<f64>,
}

impl Turn {
    pub(super) fn take(loads: Vec<Arc<Mutex<Load>>>) -> Option<Self> {
        let fastest = loads.iter().filter_map(|load| lock(load).latency).min();
        let fastest = fastest.unwrap_or_default().max(MIN_LATENCY);
        let weights: Vec<_> = loads.iter().map(|load| lock(load).weight(fastest)).collect();
        let total: f64 = weights.iter().sum();
        let shares: Vec<_> = weights.iter().map(|weight| weight / total).collect();
        let credits = loads.iter().zip(&shares).map(|(load, share)| {
            let mut load = lock(load);
            load.credit += share;
            load.credit
        });
        let (chosen, _) = credits.enumerate().max_by(|(_, a), (_, b)| a.total_cmp(b))?;
        lock(&loads[chosen]).credit -= 1.0;
        Some(Self { chosen, loads, shares })
    }

    /// For a call that sent nothing, such as a cache hit.
    pub(super) fn give_back(self) {
        lock(&self.loads[self.chosen]).credit += 1.0;
        for (load, share) in self.loads.iter().zip(self.shares) {
            lock(load).credit -= share;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn shares_follow_latency_and_calls_in_flight() {
        for (millis, in_flight, shares) in [
            ([None, None, None], [0, 0, 0], [70, 70, 70]),
            ([Some(0), Some(1), None], [0, 0, 0], [70, 70, 70]),
            ([Some(10), Some(20), Some(40)], [0, 0, 0], [120, 60, 30]),
            ([Some(10), Some(10), Some(10)], [0, 1, 3], [120, 60, 30]),
            ([Some(10), Some(10), Some(30_000)], [0, 0, 0], [100, 100, 5]),
        ] {
            let loads = [0, 1, 2].map(|index| {
                let latency = millis[index].map(Duration::from_millis);
                Arc::new(Mutex::new(Load { latency, in_flight: in_flight[index], ..Load::new() }))
            });
            let mut counts = [0; 3];
            for _ in 0..shares.iter().sum() {
                counts[Turn::take(loads.to_vec()).unwrap().chosen] += 1;
            }
            assert_eq!(counts, shares, "{millis:?} {in_flight:?}");
        }
    }
}
