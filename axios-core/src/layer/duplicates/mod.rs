//! What happens when equal calls overlap.

mod in_flight;
mod writes;

use std::fmt;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::{Either, select};
use http::Method;

use in_flight::{Claim, InFlight, Key, Lead};
use writes::Writes;

use super::TokenRefresh;
use super::cookies::jar_of;
use super::queued::Queued;
use crate::cancel::CancelListener;
use crate::extend::{Call, Layer, Next};
use crate::{BoxFuture, Error, ErrorKind, MaybeSend, MaybeSync, Request, Response, Result};

/// A policy for equal calls in flight on one client.
///
/// Calls are equal when their method, URL and body are, or when [`key`](Self::key) says so.
/// Without a key, a call whose body is a stream equals no other.
#[derive(Clone)]
#[must_use]
pub struct Duplicates {
    pub(crate) policy: Policy,
    pub(crate) key: Option<KeyOf>,
}

type KeyOf = Arc<shared_dyn!(Fn(&Request) -> String)>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) enum Policy {
    LatestWins,
    FirstWins,
    Share,
}

impl Duplicates {
    pub(crate) fn new(policy: Policy) -> Self {
        Self { policy, key: None }
    }

    /// A new call cancels the earlier one, as in search-as-you-type. Calls are ordered by when
    /// they began, so one that an interceptor held up is cancelled when it gets here.
    pub fn latest_wins() -> Self {
        Self::new(Policy::LatestWins)
    }

    /// A new call is refused while an earlier one runs, as for a double click.
    pub fn first_wins() -> Self {
        Self::new(Policy::FirstWins)
    }

    /// Buffered GETs and HEADs share one exchange, if their headers, credentials and transport
    /// options are the same too. If the call that leads is dropped, another takes over.
    pub fn share() -> Self {
        Self::new(Policy::Share)
    }

    /// Compares calls by your own key instead of method, URL and body.
    pub fn key(self, key: impl Fn(&Request) -> String + MaybeSend + MaybeSync + 'static) -> Self {
        Self { key: Some(Arc::new(key)), ..self }
    }

    /// Gives `None` for a call that equals no other.
    fn key_of(&self, request: &Request, next: Next<'_>) -> Option<Key> {
        let mut parts = match &self.key {
            Some(key) => vec![key(request).into()],
            None => {
                let mut parts = vec![format!("{} {}", request.method(), request.url()).into()];
                // The config's body, since encoding a form draws a new boundary each time.
                request.config().get_body().identify(&mut parts).then_some(parts)?
            }
        };
        let mut fingerprint = None;
        if self.policy == Policy::Share {
            let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
            if !is_read || next.call().is_blocking() {
                return None;
            }
            fingerprint = Some(next.fingerprint()?);
            add_who_asks(request, next, &mut parts);
            parts
                .push(next.call().family_state::<Writes>().ended(request.url()).to_string().into());
        }
        Some(Key { policy: self.policy, parts, fingerprint })
    }

    async fn run(&self, request: &Request, next: Next<'_>) -> Result<Response> {
        let is_write = !request.method().is_safe();
        let _write = is_write.then(|| next.call().family_state::<Writes>().begin(request.url()));
        // The call that leads may be waiting for that task.
        let key = if next.call().is_from_task() { None } else { self.key_of(request, next) };
        let Some(key) = key else { return next.run(request).await };
        let calls: &Arc<InFlight> = next.call().client_state();
        loop {
            match calls.claim(&key, next.call().order()) {
                Claim::Lead(lead) => return lead_others(lead, request, next).await,
                Claim::Superseded => {
                    return Err(Error::new(ErrorKind::Cancelled, in_flight::SUPERSEDED));
                }
                Claim::Refused => {
                    let message = "an equal request is already in flight";
                    return Err(Error::new(ErrorKind::Duplicate, message));
                }
                Claim::Follow(answer, leader) => {
                    // With no answer the leader was dropped, and the first to claim takes over.
                    if let Ok(outcome) = follow(answer, &leader, next.call()).await {
                        let outcome = outcome.map_err(|error| error.shared_with(request));
                        return outcome.map(|response| response.shared_with(request));
                    }
                }
            }
        }
    }
}

/// A follower's timeout stands still while its leader's does.
async fn follow<T>(
    mut answer: impl Future<Output = T> + Unpin,
    leader: &Queued,
    call: &Call<'_>,
) -> T {
    const CHECK: Duration = Duration::from_millis(50);
    if call.time_left().is_none() {
        return answer.await;
    }
    loop {
        let wait = select(&mut answer, call.adapter().alarm(CHECK));
        let waited =
            if leader.is_waiting() { call.outside_timeout(wait).await } else { wait.await };
        if let Either::Left((outcome, _)) = waited {
            return outcome;
        }
    }
}

async fn lead_others(lead: Lead, request: &Request, next: Next<'_>) -> Result<Response> {
    let mut listener = CancelListener::new(lead.token());
    let outcome = listener.race(pin!(lead.queued.watch(next.call(), next.run(request)))).await;
    match listener.check().and(outcome) {
        Ok(response) if response.is_stream() => {
            Ok(response.map_stream(|body| listener.guard(body, lead)))
        }
        outcome => {
            lead.answer(&outcome);
            outcome
        }
    }
}

/// The headers, and the credentials that inner layers will add to them.
fn add_who_asks(request: &Request, next: Next<'_>, parts: &mut Vec<Bytes>) {
    let url = request.url();
    let tokens: Vec<_> = next
        .layers::<TokenRefresh>()
        .map(|(refresh, owner)| (refresh.account_of(next.call()), owner.is_overridden()))
        .collect();
    let cookies = jar_of(request, next.call()).map(|jar| (jar.id(), jar.header_for(url)));
    let who =
        (request.method(), url.scheme(), url.authority(), request.redirects(), tokens, cookies);
    parts.push(format!("{who:?}").into());
    for (name, value) in request.headers() {
        parts.push([name.as_str().as_bytes(), value.as_bytes()].join(&b':').into());
    }
}

impl Layer for Duplicates {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        Box::pin(self.run(request, next))
    }
}

impl fmt::Debug for Duplicates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Duplicates").field("policy", &self.policy).finish_non_exhaustive()
    }
}
