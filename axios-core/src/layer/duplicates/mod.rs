//! What happens when equal calls overlap.

mod exclusive;
mod gate;
mod share;

use std::fmt;
use std::sync::Arc;

use crate::extend::{Fingerprint, Layer, Next};
use crate::{BoxFuture, MaybeSend, MaybeSync, Request, Response, Result};

/// A policy for equal calls in flight on one client.
///
/// Calls are equal when their method, URL and body are, or when [`key`](Self::key) says so.
/// Without a key, a call whose body is a stream equals no other.
///
/// A call that loses fails with `ERR_CANCELED`.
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

/// Calls are equal when this is.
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
    /// options are the same too.
    ///
    /// If the call that leads is dropped or no longer polled, another takes over. If it fails, or
    /// gets an answer that another would retry, that one goes alone.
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

    /// Gives `None` for a call that equals no other.
    fn key_of(&self, request: &Request) -> Option<Key> {
        let policy = self.policy;
        if let Some(key) = &self.key {
            return Some(Key { policy, name: key(request), body: None });
        }
        // Two sockets to one URL are two conversations, and neither repeats a plain call.
        if request.config().get_upgrade().is_some() {
            return None;
        }
        let name = format!("{} {}", request.method(), request.resource_url());
        // The config's body, since encoding a form draws a new boundary each time.
        let body = Fingerprint::of_body(request.config().get_body())?;
        Some(Key { policy, name, body: Some(body) })
    }

    async fn run(&self, request: &Request, next: Next<'_>) -> Result<Response> {
        // The call that leads may be waiting for that task.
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
