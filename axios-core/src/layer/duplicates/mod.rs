//! Request deduplication: cancels, rejects or merges equal calls that are in flight at the same time.

mod exclusive;
mod gate;
mod share;

use std::fmt;
use std::sync::Arc;

use crate::extend::{Fingerprint, Layer, Next};
use crate::{BoxFuture, MaybeSend, MaybeSync, Request, Response, Result};

/// Request deduplication: the policy for equal calls that are in flight on one client at the same time.
///
/// Two calls are equal if they have the same method, URL and body, or the same custom [`key`](Self::key).
/// Without a custom key, a call whose body is a stream is never a duplicate.
///
/// A call that is cancelled or rejected as a duplicate fails with the code `ERR_CANCELED`.
///
/// Calls made by a token refresh are never duplicates. A WebSocket is never a duplicate unless you set a
/// [`key`](Self::key).
///
/// ```
/// # use axios_core as axios;
/// use axios::layer::Duplicates;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// // A second click does not place a second order while the first is under way.
/// api.post("/orders").duplicates(Duplicates::first_wins()).await?;
/// # Ok(()) }
/// ```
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

/// The identity of a call. Two calls with equal keys are duplicates.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Key {
    policy: Policy,
    name: String,
    body: Option<Fingerprint>,
}

impl Duplicates {
    pub(crate) fn new(policy: Policy) -> Self {
        Self { policy, key: None }
    }

    /// A new call cancels the earlier equal one, as in search-as-you-type. Calls are ordered by when they
    /// began, so an earlier call that an interceptor delayed is cancelled when it reaches this layer.
    ///
    /// A call keeps its original start time when an interceptor resends its request or an event stream
    /// reconnects, so it does not become the latest call.
    pub fn latest_wins() -> Self {
        Self::new(Policy::LatestWins)
    }

    /// A new call is rejected while an earlier equal one is running, for example after a double click.
    pub fn first_wins() -> Self {
        Self::new(Policy::FirstWins)
    }

    /// Equal buffered GET and HEAD calls share one request and its response (request coalescing). Their
    /// headers, credentials and network options, such as the proxy, must match too.
    ///
    /// The first call sends the request, and the others wait for it. If that call is dropped or no longer
    /// polled, a waiting call takes over. If it fails, or gets a response that a waiting call would retry,
    /// the waiting call sends its own request. A call waits no longer than its own `attempt_timeout`.
    /// Blocking calls, and calls that report download progress, never share.
    ///
    /// A `HopLayer` can change the request, so it runs before the call is compared with others. If the call
    /// then shares another's response, the `HopLayer`'s future is dropped without sending anything.
    pub fn share() -> Self {
        Self::new(Policy::Share)
    }

    /// Compares calls by your own key instead of method, URL and body.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// # use axios::layer::Duplicates;
    /// // Each search cancels the one before it, whatever was typed.
    /// let newest = Duplicates::latest_wins().key(|request| request.url().path().to_owned());
    /// api.get("/search").param("q", "ada").duplicates(newest).await?;
    /// # Ok(()) }
    /// ```
    pub fn key(self, key: impl Fn(&Request) -> String + MaybeSend + MaybeSync + 'static) -> Self {
        Self { key: Some(Arc::new(key)), ..self }
    }

    /// Returns the call's key, or `None` if the call can never be a duplicate.
    fn key_of(&self, request: &Request) -> Option<Key> {
        let policy = self.policy;
        if let Some(key) = &self.key {
            return Some(Key { policy, name: key(request), body: None });
        }
        // Two upgraded connections to one URL are independent, and neither duplicates an ordinary call.
        if request.config().get_upgrade().is_some() {
            return None;
        }
        let name = format!("{} {}", request.method(), request.resource_url());
        // Use the body from before encoding, since a multipart form gets a new random boundary each time.
        let body = Fingerprint::of_body(request.config().get_body())?;
        Some(Key { policy, name, body: Some(body) })
    }

    async fn run(&self, request: &Request, next: Next<'_>) -> Result<Response> {
        // A call that a layer makes for itself, such as a token refresh, is never a duplicate. The equal call
        // might be waiting for it to finish.
        let key = if next.call().is_from_task() { None } else { self.key_of(request) };
        match key {
            None => next.run(request).await,
            Some(key) if self.policy == Policy::Share => share::run(key, request, next).await,
            Some(key) => exclusive::run(key, request, next).await,
        }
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
