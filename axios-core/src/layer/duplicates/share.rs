//! The `share` policy: equal GET and HEAD calls get the response of one request.
//!
//! The call that sends the request is the leader, and those that wait for it are followers. Any layer may add
//! credentials, so requests are compared just before they would be sent. Each call runs its own layers up to
//! that point, and a follower then drops its own request unsent.

use std::time::Duration;

use futures_util::future::{Either, FutureExt, select};
use http::header::AUTHORIZATION;
use http::{HeaderValue, Method};

use super::Key;
use super::gate::RequestGate;
use crate::extend::{Fingerprint, Next, SingleFlight};
use crate::layer::Retry;
use crate::layer::refresh::accounts_of;
use crate::{Request, Response, Result};

/// How many times a call waits for an equal call's response before it sends its own request. It waits again
/// if the call that it waited for is dropped without a response.
const MAX_WAITS: usize = 3;

/// Tracing headers, which are ignored when requests are compared for sharing, if a layer added them. They
/// differ for each request, and do not affect the response.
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

/// The shared requests in flight. A result of `None` means that the call that sent the request failed.
type Flights = SingleFlight<SharedKey, Option<Response>>;

/// Everything that must match for two calls to share a response.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct SharedKey {
    key: Key,
    exchange: Fingerprint,
    /// The method and the origin, which a custom key may leave out.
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
        original: &Request,
        outgoing: &Request,
        next: Next<'_>,
    ) -> Self {
        let url = outgoing.resource_url();
        let server = (url.scheme(), url.authority(), outgoing.is_for_any_replica());
        let target = (outgoing.method(), server, outgoing.redirects());
        let mut headers = Vec::new();
        for (name, value) in outgoing.headers() {
            let is_added_trace =
                TRACE_HEADERS.contains(&name.as_str()) && !original.headers().contains_key(name);
            let is_digest = name == AUTHORIZATION && is_from_digest_auth(value, outgoing);
            if !is_added_trace && !is_digest {
                headers.push((name.to_string(), value.clone()));
            }
        }
        Self {
            key,
            exchange,
            target: format!("{target:?}"),
            signed_url: (url != original.resource_url()).then(|| url.to_string()),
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
    let gate = RequestGate::of(next);
    for _ in 0..MAX_WAITS {
        let closed = gate.close();
        let (held, attempt) = match select(next.run(request), closed).await {
            Either::Left((outcome_from_layer, _)) => return outcome_from_layer,
            Either::Right((Ok(held), attempt)) => (held, attempt),
            Either::Right((Err(_), attempt)) => return attempt.await,
        };
        let key = SharedKey::new(key.clone(), exchange.clone(), request, &held.request, next);
        if let Some(leader) = flights.lead(key.clone()) {
            drop(held);
            let outcome = leader.run(next.call(), attempt).await;
            // If this call failed because its own timeout expired, share no result, so that one of the
            // waiting calls sends the request instead.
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
        let Some(shared) = followed else { continue };
        match shared.map(|response| response.shared_with(request)) {
            Some(response) if is_final(&response, request, next) => return Ok(response),
            _ => break,
        }
    }
    next.run(request).await
}

/// Returns the longest that this call waits for an equal call's response: this call's `attempt_timeout`. Zero
/// means no limit.
fn attempt_timeout(next: Next<'_>) -> Duration {
    let limits = next.layers::<Retry>().map(|(retry, _)| retry.attempt_timeout);
    limits.filter(|limit| !limit.is_zero()).min().unwrap_or_default()
}

/// Returns true if a waiting call should accept the shared response, rather than send its own request.
fn is_final(response: &Response, request: &Request, next: Next<'_>) -> bool {
    let is_transient = response.clone().error_for_status().is_err_and(|error| error.is_transient());
    let outcome = Ok(response.clone());
    !is_transient && !next.layers::<Retry>().any(|(retry, _)| retry.applies_to(request, &outcome))
}

/// Returns true if `digest_auth` generated this `Authorization` value. Such values are left out of the
/// comparison: each one is different, and the call's `Fingerprint`, which is compared too, already identifies
/// the user.
fn is_from_digest_auth(authorization: &HeaderValue, request: &Request) -> bool {
    authorization.as_bytes().starts_with(b"Digest ")
        && request.config().get_headers().get(AUTHORIZATION).is_some_and(|set| set == "Digest")
}
