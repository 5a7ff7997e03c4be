//! Answering equal reads with one exchange.
//!
//! Any layer may say who is asking, so calls are compared as they would leave. Each runs its own
//! layers up to that point, and a follower then drops its attempt.

use std::time::Duration;

use futures_util::future::{Either, FutureExt, select};
use http::header::AUTHORIZATION;
use http::{HeaderValue, Method};

use super::Key;
use super::gate::Gate;
use crate::extend::{Fingerprint, Next, SingleFlight};
use crate::layer::Retry;
use crate::layer::refresh::accounts_of;
use crate::{Request, Response, Result};

/// Each leader may leave without an answer, and a call must not wait through all of them.
const MAX_WAITS: usize = 3;

/// A layer gives each request its own, and the answer does not depend on them.
const TRACE_HEADERS: [&str; 9] = [
    "b3",
    "request-id",
    "sentry-trace",
    "traceparent",
    "tracestate",
    "x-b3-spanid",
    "x-b3-traceid",
    "x-correlation-id",
    "x-request-id",
];

/// The outcome is `None` if the leader failed.
type Flights = SingleFlight<SharedKey, Option<Response>>;

/// All that must be equal for one call's answer to do for another.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct SharedKey {
    key: Key,
    exchange: Fingerprint,
    /// The method and the origin, which a key of the user's may leave out.
    target: String,
    /// The URL, if a layer has changed it.
    signed_url: Option<String>,
    headers: Vec<(String, HeaderValue)>,
    accounts: Vec<(String, u64)>,
    writes: u64,
}

impl SharedKey {
    fn new(
        key: Key,
        exchange: Fingerprint,
        asked: &Request,
        leaving: &Request,
        next: Next<'_>,
    ) -> Self {
        let url = leaving.resource_url();
        let server = (url.scheme(), url.authority(), leaving.is_for_any_replica());
        let target = (leaving.method(), server, leaving.redirects());
        let mut headers = Vec::new();
        for (name, value) in leaving.headers() {
            let is_added_trace =
                TRACE_HEADERS.contains(&name.as_str()) && !asked.headers().contains_key(name);
            let is_digest = name == AUTHORIZATION && is_own_digest_answer(value, leaving);
            if !is_added_trace && !is_digest {
                headers.push((name.to_string(), value.clone()));
            }
        }
        Self {
            key,
            exchange,
            target: format!("{target:?}"),
            signed_url: (url != asked.resource_url()).then(|| url.to_string()),
            headers,
            accounts: accounts_of(next.call()),
            writes: next.call().writes_ended(),
        }
    }
}

pub(super) async fn run(key: Key, request: &Request, next: Next<'_>) -> Result<Response> {
    let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
    if !is_read || next.call().is_blocking() {
        return next.run(request).await;
    }
    let Some(exchange) = next.fingerprint() else { return next.run(request).await };
    let flights: &Flights = next.call().client_state();
    let gate = Gate::of(next);
    for _ in 0..MAX_WAITS {
        let closed = gate.close();
        let (held, attempt) = match select(next.run(request), closed).await {
            Either::Left((answered_by_a_layer, _)) => return answered_by_a_layer,
            Either::Right((Ok(held), attempt)) => (held, attempt),
            Either::Right((Err(_), attempt)) => return attempt.await,
        };
        let key = SharedKey::new(key.clone(), exchange.clone(), request, &held.request, next);
        if let Some(leader) = flights.lead(key.clone()) {
            drop(held);
            let outcome = leader.run(next.call(), attempt).await;
            // A leader that has only run out of its own time leaves the lead to a follower.
            if outcome.is_ok() || next.time_left() != Some(Duration::ZERO) {
                leader.finish(outcome.as_ref().ok().cloned());
            }
            return outcome;
        }
        drop(attempt);
        drop(held);
        let following = flights.follow(&key, next.call()).map(Ok);
        let Ok(followed) = next.call().within(attempt_timeout(next), following).await else {
            break;
        };
        let Some(answer) = followed else { continue };
        match answer.map(|response| response.shared_with(request)) {
            Some(response) if is_final(&response, request, next) => return Ok(response),
            _ => break,
        }
    }
    next.run(request).await
}

/// A follower waits for its leader no longer than for an attempt of its own. Zero means no limit.
fn attempt_timeout(next: Next<'_>) -> Duration {
    let limits = next.layers::<Retry>().map(|(retry, _)| retry.attempt_timeout);
    limits.filter(|limit| !limit.is_zero()).min().unwrap_or_default()
}

/// Whether a follower takes the leader's response, rather than try for a better one by itself.
fn is_final(response: &Response, request: &Request, next: Next<'_>) -> bool {
    let is_transient = response.clone().error_for_status().is_err_and(|error| error.is_transient());
    let outcome = Ok(response.clone());
    !is_transient && !next.layers::<Retry>().any(|(retry, _)| retry.applies_to(request, &outcome))
}

/// Each answer of `digest_auth` is different, and the fingerprint says whose it is.
fn is_own_digest_answer(authorization: &HeaderValue, request: &Request) -> bool {
    authorization.as_bytes().starts_with(b"Digest ")
        && request.config().get_headers().get(AUTHORIZATION).is_some_and(|set| set == "Digest")
}
