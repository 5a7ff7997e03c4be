//! Load balancing across replicas by smooth weighted round robin, as in nginx.
//!
//! A replica's weight decreases as its latency and its number of calls in flight increase. The weight never
//! reaches zero, so a slow replica still receives a few calls, which reveal when it has recovered.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use crate::platform::{self, lock};

/// Latencies below this are treated as equal, since such small differences are noise.
const MIN_LATENCY: Duration = Duration::from_millis(1);
/// For weighting, a replica's latency is capped at this multiple of the fastest replica's.
const MAX_SLOWNESS: u32 = 20;

pub(super) struct Load {
    pub(super) in_flight: u32,
    /// A moving average of the time until the response headers arrive.
    latency: Option<Duration>,
    /// The replica's round robin credit. For each call, every candidate replica gains its weight divided by
    /// the total weight. The replica with the most credit is then chosen, and loses 1.
    credit: f64,
}

impl Load {
    pub(super) fn new() -> Self {
        // Start with a tiny random credit, so that programs that start together do not all pick the same
        // replica.
        let credit = f64::from(platform::random() as u16) * 1e-9;
        Self { in_flight: 0, latency: None, credit }
    }

    /// Updates the average latency. For a request that failed or was dropped, `took` is only a lower bound,
    /// so it may raise the average but not lower it.
    pub(super) fn record_latency(&mut self, took: Duration, is_complete: bool) {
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

/// The load balancer's choice of a replica for one call, with the data needed to undo it.
pub(super) struct Selection {
    /// The index in `loads` of the chosen replica.
    pub(super) chosen: usize,
    loads: Vec<Arc<Mutex<Load>>>,
    /// The credit that this selection added to each replica.
    shares: Vec<f64>,
}

impl Selection {
    pub(super) fn choose(loads: Vec<Arc<Mutex<Load>>>) -> Option<Self> {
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

    /// Reverts this selection's changes to the replicas' round robin `credit`, for a call that sent no
    /// request, such as a cache hit.
    pub(super) fn undo(self) {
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
                counts[Selection::choose(loads.to_vec()).unwrap().chosen] += 1;
            }
            assert_eq!(counts, shares, "{millis:?} {in_flight:?}");
        }
    }
}
