//! Lets the cache see a request in its final form, with all its credentials ("signed"), without changing the
//! order of the hop layers (the middleware that runs for each HTTP request).
//!
//! A hop layer after the cache may add credentials to the headers or the URL, and the cache key must
//! include them. Such a layer may also change the response, and the cache must store the changed one. So
//! the cache passes the request through those layers, and holds it just before the adapter. On a hit the
//! held request is dropped, and on a miss it is sent.

use std::sync::{Arc, Mutex};

use axios_core::adapter::Reply;
use axios_core::layer::NextHop;
use axios_core::{BoxFuture, Request, Result};
use futures_channel::oneshot;
use futures_util::future::{Either, select};

use crate::{Cache, lock};

/// A request that has passed through the layers after the cache, and is paused just before the adapter. The
/// cache sends it to the server on a miss.
pub(crate) struct HeldRequest<'a> {
    next: NextHop<'a>,
    /// The request as the cache received it, before the layers after the cache changed it.
    pub(crate) original: &'a Request,
    paused: Mutex<Option<PausedAttempt<'a>>>,
}

struct PausedAttempt<'a> {
    attempt: BoxFuture<'a, Result<Reply>>,
    /// Resumes the paused request. The value sent on this channel is the request to pass to the adapter.
    release: oneshot::Sender<Request>,
}

pub(crate) enum Signing<'a> {
    Signed(Request, HeldRequest<'a>),
    /// The request was never paused, because a layer after the cache returned its own result or changed the
    /// request's path.
    NotHeld(Result<Reply>),
}

/// One `HoldPoint` for each of a call's requests that is still passing through the layers after the cache.
#[derive(Default)]
struct HoldPoints(Mutex<Vec<HoldPoint>>);

/// Marks a request that the cache will pause just before the adapter, once the later layers have run.
struct HoldPoint {
    cache: usize,
    /// The request's URL path. A layer after the cache might first send a request of its own, for example to
    /// get a token, and the path tells the two requests apart.
    path: String,
    arrival: oneshot::Sender<(Request, oneshot::Sender<Request>)>,
}

fn id_of(cache: &Cache) -> usize {
    Arc::as_ptr(&cache.shared).addr()
}

/// Passes a request through the layers after the cache, which might add credentials ("sign" it). Returns the
/// resulting request without sending it. This is the first of the cache layer's two invocations for a
/// request, and `hold` is the second.
pub(crate) async fn sign<'a>(
    cache: &Cache,
    original: &'a Request,
    next: NextHop<'a>,
) -> Signing<'a> {
    // `defer` might call the later layers at once. Registering the `HoldPoint` afterwards is still safe,
    // because `hold` does not look for it until `attempt` is polled.
    let Some(attempt) = next.defer(original) else {
        return Signing::Signed(
            original.clone(),
            HeldRequest { next, original, paused: Mutex::default() },
        );
    };
    let (arrival, arrived) = oneshot::channel();
    let point = HoldPoint { cache: id_of(cache), path: original.url().path().to_owned(), arrival };
    lock(&next.call().state::<HoldPoints>().0).push(point);
    match select(attempt, arrived).await {
        Either::Left((outcome, _)) => Signing::NotHeld(outcome),
        Either::Right((Err(_), attempt)) => Signing::NotHeld(attempt.await),
        Either::Right((Ok((signed, release)), attempt)) => {
            let paused = Mutex::new(Some(PausedAttempt { attempt, release }));
            Signing::Signed(signed, HeldRequest { next, original, paused })
        }
    }
}

/// Hands the request, with any credentials that later layers added, to [`sign`]. Then waits until the cache
/// decides to send it. This is the cache layer's second invocation for a request, after those layers.
pub(crate) async fn hold(cache: &Cache, request: &Request, next: NextHop<'_>) -> Result<Reply> {
    let point = {
        let mut points = lock(&next.call().state::<HoldPoints>().0);
        points.retain(|point| !point.arrival.is_canceled());
        let is_ours =
            |point: &HoldPoint| point.cache == id_of(cache) && point.path == request.url().path();
        points.iter().rposition(is_ours).map(|index| points.remove(index))
    };
    let Some(point) = point else { return next.run(request).await };
    let (release, released) = oneshot::channel();
    let _ = point.arrival.send((request.clone(), release));
    let released = released.await;
    next.run(released.as_ref().unwrap_or(request)).await
}

impl HeldRequest<'_> {
    /// Sends `signed`: the request as the layers after the cache changed it, plus any conditional headers
    /// from the cache. A second call of this method starts from the original request instead, because those
    /// layers run again and add their credentials again.
    pub(crate) async fn run(&self, signed: &Request) -> Result<Reply> {
        let paused = lock(&self.paused).take();
        if let Some(PausedAttempt { attempt, release }) = paused {
            let _ = release.send(signed.clone());
            return attempt.await;
        }
        self.next.defer(self.original).unwrap_or_else(|| self.next.run(signed)).await
    }
}
