//! Answering equal reads with one exchange.

use http::{HeaderValue, Method};

use super::Key;
use super::writes::Writes;
use crate::extend::{Fingerprint, Next, SingleFlight};
use crate::layer::{Retry, TokenRefresh};
use crate::{Request, Response, Result};

/// Each leader may leave without an answer, and a call must not wait through all of them.
const MAX_WAITS: usize = 3;

/// The outcome is `None` if the leader failed.
type Flights = SingleFlight<SharedKey, Option<Response>>;

/// All that must be equal for one call's answer to do for another.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct SharedKey {
    key: Key,
    exchange: Fingerprint,
    /// The method and the origin, which a key of the user's may leave out.
    target: String,
    headers: Vec<(String, HeaderValue)>,
    /// The credentials that inner layers will add: each refresh's account and whether it is
    /// overridden, and the jar's cookies.
    accounts: Vec<(u64, bool)>,
    cookies: Option<HeaderValue>,
    writes: u32,
}

impl SharedKey {
    /// Gives `None` for a call that needs an exchange of its own.
    fn new(key: Key, request: &Request, next: Next<'_>) -> Option<Self> {
        let call = next.call();
        let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
        if !is_read || call.is_blocking() {
            return None;
        }
        let url = request.url();
        let target = (request.method(), url.scheme(), url.authority(), request.redirects());
        let headers = request.headers().iter();
        let refreshes = next.layers::<TokenRefresh>();
        Some(Self {
            key,
            exchange: next.fingerprint()?,
            target: format!("{target:?}"),
            headers: headers.map(|(name, value)| (name.to_string(), value.clone())).collect(),
            accounts: refreshes
                .map(|(refresh, owner)| (refresh.account(call), owner.is_overridden()))
                .collect(),
            cookies: call.cookie_jar().and_then(|jar| jar.header_for(url)),
            writes: call.family_state::<Writes>().ended(url),
        })
    }
}

pub(super) async fn run(key: Key, request: &Request, next: Next<'_>) -> Result<Response> {
    let Some(key) = SharedKey::new(key, request, next) else { return next.run(request).await };
    let flights: &Flights = next.call().client_state();
    for _ in 0..MAX_WAITS {
        if let Some(leader) = flights.lead(key.clone()) {
            let outcome = leader.run(next.call(), next.run(request)).await;
            leader.finish(outcome.as_ref().ok().cloned());
            return outcome;
        }
        let Some(answer) = flights.follow(&key, next.call()).await else { continue };
        match answer.map(|response| response.shared_with(request)) {
            Some(response) if is_final(&response, request, next) => return Ok(response),
            _ => break,
        }
    }
    next.run(request).await
}

/// Whether a follower takes the leader's response, rather than try for a better one by itself.
fn is_final(response: &Response, request: &Request, next: Next<'_>) -> bool {
    let is_transient = response.clone().error_for_status().is_err_and(|error| error.is_transient());
    let outcome = Ok(response.clone());
    !is_transient && !next.layers::<Retry>().any(|(retry, _)| retry.applies_to(request, &outcome))
}
