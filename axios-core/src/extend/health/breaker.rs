//! The circuit breaker, which fails calls immediately while their server is down.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::uri::{Authority, Scheme};

use super::state::{Health, Limits};
use super::watch;
use crate::adapter::Reply;
use crate::config::Installed;
use crate::extend::{HopLayer, NextHop};
use crate::platform::lock;
use crate::{BoxFuture, Error, ErrorKind, ProxyChoice, Request, Result};

/// When more origins than this are tracked, the breaker discards the failure counts of the origins that it
/// is not currently blocking.
const MAX_ORIGINS: usize = 10_000;

/// A circuit breaker: rejects requests to an origin immediately, after several consecutive failures there.
///
/// A failure is a network error, a timeout, a 408, or a 5xx other than 501 and 505. Each retry counts
/// separately. A cancelled call and a 429 count as neither success nor failure. Any other response is a
/// success, and a streamed response is judged by its status alone.
///
/// A timeout does not count if the server had less than half of the timeout period to respond, for example
/// because the call waited in a queue or for a token. Nor does it count if the request's body was a
/// one-shot stream, since that stream might have been the slow part.
///
/// While the circuit is open, requests fail with [`is_circuit_open`](Error::is_circuit_open), even those that
/// were already queued. Cached responses are still served.
///
/// After `open_for` has passed, one trial request is sent (the half-open state), and the circuit closes if it
/// succeeds. If the trial hangs, another is sent after a further `open_for`.
///
/// Clones of a breaker share their state, as do a client and its children.
///
/// ```
/// # use axios_core as axios;
/// # use std::time::Duration;
/// use axios::layer::CircuitBreaker;
///
/// let config = axios::Config::new().circuit_breaker(CircuitBreaker::new(5, Duration::from_secs(30)));
/// ```
#[derive(Clone)]
#[must_use]
pub struct CircuitBreaker {
    limits: Limits,
    origins: Arc<Mutex<Origins>>,
}

/// A circuit's key: the scheme, the authority, and the Unix socket or proxy if one is used. The socket or
/// proxy is included because it, rather than the server, might be what is failing.
type Origin = (Option<Scheme>, Option<Authority>, Option<String>);

#[derive(Default)]
struct Origins {
    health: HashMap<Origin, Arc<Mutex<Health>>>,
    /// Healthy origins are removed when `health` reaches this size.
    prune_at: usize,
}

impl CircuitBreaker {
    /// Creates a breaker that opens after `failures` consecutive failures, and stays open for `open_for`. If
    /// either is zero, building the client fails.
    pub fn new(failures: u32, open_for: Duration) -> Self {
        let limits = Limits { failures, open_time: open_for, max_open_time: open_for };
        Self { limits, origins: Arc::default() }
    }

    pub(crate) fn install(self) -> Result<Installed<dyn HopLayer>> {
        if self.limits.failures == 0 || self.limits.open_time.is_zero() {
            let reason = "the number of failures and the time must be above 0";
            return Err(Error::bad_option("circuit_breaker", reason));
        }
        Ok(Installed::hop_layer(BreakerLayer(self)))
    }

    fn health_of(&self, request: &Request, now: Duration) -> Arc<Mutex<Health>> {
        let url = request.url();
        let via = match (request.config().get_socket_path(), request.config().get_proxy()) {
            (Some(path), _) => Some(path.display().to_string()),
            (None, Some(ProxyChoice::Through(proxy))) => Some(format!("{proxy:?}")),
            _ => None,
        };
        let origin = (url.scheme().cloned(), url.authority().cloned(), via);
        let mut origins = lock(&self.origins);
        if origins.health.len() >= origins.prune_at {
            origins.prune(now);
        }
        let new = || Arc::new(Mutex::new(Health::new(self.limits)));
        origins.health.entry(origin).or_insert_with(new).clone()
    }
}

impl Origins {
    fn prune(&mut self, now: Duration) {
        let is_in_use = |health: &Arc<_>| Arc::strong_count(health) > 1;
        self.health.retain(|_, health| is_in_use(health) || lock(health).has_failures());
        if self.health.len() > MAX_ORIGINS {
            self.health.retain(|_, health| is_in_use(health) || !lock(health).is_available(now));
        }
        self.prune_at = 2 * self.health.len() + 16;
    }
}

struct BreakerLayer(CircuitBreaker);

impl HopLayer for BreakerLayer {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            let health = self.0.health_of(request, next.call().adapter().now());
            let admit =
                |health: &mut Health, now| health.admit(now).ok_or_else(|| circuit_open(request));
            watch::send(&health, admit, request, next).await
        })
    }
}

pub(super) fn circuit_open(request: &Request) -> Error {
    let host = request.url().authority().map_or("", Authority::as_str);
    Error::new(ErrorKind::CircuitOpen, format!("the circuit is open: {host} has failed too often"))
}

impl fmt::Debug for CircuitBreaker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CircuitBreaker")
            .field("failures", &self.limits.failures)
            .field("open_for", &self.limits.open_time)
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::super::state::Outcome;
    use super::*;

    #[test]
    fn pruning_keeps_open_circuits_and_limits_other_entries() {
        let CircuitBreaker { limits, .. } = CircuitBreaker::new(2, Duration::from_secs(1));
        let mut origins = Origins::default();
        for (count, failures, remaining) in [(5, 0, 0), (5, 2, 5), (5, 1, 10), (MAX_ORIGINS, 1, 5)]
        {
            for index in 0..count {
                let mut health = Health::new(limits);
                for _ in 0..failures {
                    health.record(health.force(), Outcome::Failure, Duration::ZERO);
                }
                let origin = (None, None, Some(format!("{index}/{failures}")));
                origins.health.insert(origin, Arc::new(Mutex::new(health)));
            }
            origins.prune(Duration::ZERO);
            assert_eq!(origins.health.len(), remaining);
        }
    }
}
