//! Lets the cache see a request in its final, signed form, without changing the order of the hop layers.
//!
//! A hop layer after the cache may add credentials to the headers or the URL, and the cache key must
//! include them. Such a layer may also change the response, and the cache must store the changed one. So
//! the cache passes the request through those layers, and holds it just before the adapter. On a hit the
//! held request is dropped, and on a miss it is released.

use std::sync::{Arc, Mutex};

use axios_core::adapter::Reply;
use axios_core::layer::NextHop;
use axios_core::{BoxFuture, Request, Result};
use futures_channel::oneshot;
use futures_util::future::{Either, select};

use crate::{Cache, lock};

/// A request that has passed the inner hop layers, and that the cache can send to the server on a miss.
pub(crate) struct HeldRequest<'a> {
    next: NextHop<'a>,
    /// The request as the cache received it, before the inner hop layers changed it.
    pub(crate) original: &'a Request,
    paused: Mutex<Option<PausedAttempt<'a>>>,
}

struct PausedAttempt<'a> {
    attempt: BoxFuture<'a, Result<Reply>>,
    /// Releases the held request. The value sent on this channel is the request to pass to the adapter.
    release: oneshot::Sender<Request>,
}

pub(crate) enum Signing<'a> {
    Signed(Request, HeldRequest<'a>),
    /// An inner hop layer returned its own result, or changed the request's path, so the request was never
    /// held.
    NotHeld(Result<Reply>),
}

/// A call's hold points whose requests are still passing through the inner hop layers.
#[derive(Default)]
struct HoldPoints(Mutex<Vec<HoldPoint>>);

/// Marks a request that the cache wants to hold when it arrives behind the inner hop layers.
struct HoldPoint {
    cache: usize,
    /// The request's URL path. It tells the request apart from others that an inner layer sends first, for
    /// example to get a token.
    path: String,
    arrival: oneshot::Sender<(Request, oneshot::Sender<Request>)>,
}

fn id_of(cache: &Cache) -> usize {
    Arc::as_ptr(&cache.shared).addr()
}

/// Passes a request through the inner hop layers, and returns it as they signed it, without sending it.
/// Runs at the cache's own position among the hop layers.
pub(crate) async fn sign<'a>(
    cache: &Cache,
    original: &'a Request,
    next: NextHop<'a>,
) -> Signing<'a> {
    // `defer` may call the inner layers at once. Registering the hold point afterwards is safe, because
    // `hold` looks for it only when the future is polled.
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

/// Hands the signed request to [`sign`], and waits until the cache releases it. Runs when the cache is
/// called for the second time, behind the inner hop layers.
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
    /// Sends the signed request, to which the cache may have added validators. If called a second time,
    /// sends the original request instead, because the inner hop layers sign it again.
    pub(crate) async fn run(&self, signed: &Request) -> Result<Reply> {
        let paused = lock(&self.paused).take();
        if let Some(PausedAttempt { attempt, release }) = paused {
            let _ = release.send(signed.clone());
            return attempt.await;
        }
        self.next.defer(self.original).unwrap_or_else(|| self.next.run(signed)).await
    }
}
