//! What happens when equal calls overlap.

use std::collections::BTreeMap;
use std::fmt;
use std::pin::Pin;
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use futures_channel::oneshot;
use http::Method;

use crate::cancel::Watch;
use crate::platform::lock;
use crate::seam::{Layer, Next};
use crate::{
    BoxFuture, CancelSource, CancelToken, Client, Error, ErrorKind, MaybeSend, MaybeSync, Request,
    Response, Result,
};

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

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Policy {
    LatestWins,
    FirstWins,
    Share,
}

impl Duplicates {
    pub(crate) fn new(policy: Policy) -> Self {
        Self { policy, key: None }
    }

    /// A new call cancels the earlier one, as in search-as-you-type.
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

    fn key_of(&self, request: &Request, next: Next<'_>) -> Option<Key> {
        let mut parts = match &self.key {
            Some(key) => vec![key(request).into()],
            None => {
                let mut parts = vec![format!("{} {}", request.method(), request.url()).into()];
                // The config's body, since encoding a form draws a new boundary each time.
                request.config().get_body().identify(&mut parts).then_some(parts)?
            }
        };
        if self.policy == Policy::Share {
            add_what_shapes_the_answer(request, next, &mut parts)?;
        }
        Some((self.policy, parts))
    }

    async fn run(&self, request: &Request, next: Next<'_>) -> Result<Response> {
        let Some(key) = self.key_of(request, next) else { return next.run(request).await };
        let lead = loop {
            match Lead::take(next.client(), &key) {
                Ok(lead) => break lead,
                Err(_) if self.policy == Policy::FirstWins => {
                    let message = "an equal request is already in flight";
                    return Err(Error::new(ErrorKind::Duplicate, message));
                }
                // With no answer the leader was dropped, and the first to get here takes over.
                Err(answer) => match answer.await {
                    Ok(Ok(response)) => return Ok(response.shared_with(request)),
                    Ok(Err(error)) => return Err(error.shared_with(request)),
                    Err(oneshot::Canceled) => {}
                },
            }
        };
        let mut watch = Watch::new(lead.source.token());
        let outcome = watch.race(Pin::new(&mut next.run(request))).await;
        let outcome = watch.check().and(outcome);
        match outcome {
            Ok(response) if response.is_stream() => {
                Ok(response.map_stream(|it| watch.guard(it, lead)))
            }
            outcome => {
                lead.resign().into_iter().for_each(|follower| drop(follower.send(outcome.clone())));
                outcome
            }
        }
    }
}

/// Gives `None` for a call that must not share at all.
fn add_what_shapes_the_answer(
    request: &Request,
    next: Next<'_>,
    parts: &mut Vec<Bytes>,
) -> Option<()> {
    let config = request.config();
    let is_read = matches!(*request.method(), Method::GET | Method::HEAD);
    let is_watched = config.pick(|options| &options.on_download_progress).is_some();
    // A blocked thread must not wait on a call that its own runtime would have to drive.
    if !is_read || is_watched || config.is_stream() || config.blocking {
        return None;
    }
    let refresh = config.pick(|options| &options.token_refresh).map(|it| it.settings.identity());
    let proxy = config.get_proxy();
    // A proxy's `Debug` hides these.
    let proxy_credentials = match &proxy {
        Some(crate::ProxyChoice::Through(proxy)) => proxy.credentials(),
        _ => None,
    };
    let transport = (
        (request.method(), request.url().scheme(), request.url().authority()),
        (std::ptr::from_ref(next.adapter()).cast::<()>(), refresh, next.client().refreshing),
        (&proxy, proxy_credentials, config.get_socket_path(), config.get_with_credentials()),
        (config.get_max_redirects(), config.get_max_content_length(), config.get_decompress()),
        config.pick(|options| &options.before_redirect).map(|hook| Arc::as_ptr(hook).cast::<()>()),
        (config.get_response_type(), super::cookies::identity(next.call, request.url())),
    );
    parts.push(format!("{transport:?}").into());
    for (name, value) in request.headers() {
        parts.push([name.as_str().as_bytes(), value.as_bytes()].join(&b':').into());
    }
    Some(())
}

impl Layer for Duplicates {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        Box::pin(self.run(request, next))
    }
}

type Key = (Policy, Vec<Bytes>);
type Follower = oneshot::Sender<Result<Response>>;

/// A client's leading calls, by key.
#[derive(Default)]
pub(crate) struct InFlight(Mutex<BTreeMap<Key, (CancelSource, Vec<Follower>)>>);

/// A call's hold on its key, given up however the call ends.
struct Lead {
    client: Client,
    key: Key,
    source: CancelSource,
}

impl Lead {
    /// Takes the key, or else gives a way to hear the leader's answer.
    fn take(client: &Client, key: &Key) -> Result<Self, oneshot::Receiver<Result<Response>>> {
        let mut calls = lock(&client.shared.duplicates.0);
        if let Some((_, followers)) = calls.get_mut(key).filter(|_| key.0 != Policy::LatestWins) {
            let (follower, answer) = oneshot::channel();
            if followers.len().is_power_of_two() {
                followers.retain(|earlier| !earlier.is_canceled());
            }
            followers.push(follower);
            return Err(answer);
        }
        let source = CancelToken::source();
        let earlier = calls.insert(key.clone(), (source.clone(), Vec::new()));
        drop(calls);
        let lead = Self { client: client.clone(), key: key.clone(), source };
        if let Some((earlier, _)) = earlier {
            earlier.cancel("superseded by a later request");
        }
        Ok(lead)
    }

    fn resign(&self) -> Vec<Follower> {
        let mut calls = lock(&self.client.shared.duplicates.0);
        let holds = calls.get(&self.key).is_some_and(|(source, _)| source.is(&self.source));
        holds.then(|| calls.remove(&self.key)).flatten().map(|(_, all)| all).unwrap_or_default()
    }
}

impl Drop for Lead {
    fn drop(&mut self) {
        self.resign();
    }
}

impl fmt::Debug for Duplicates {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Duplicates").field("policy", &self.policy).finish_non_exhaustive()
    }
}
