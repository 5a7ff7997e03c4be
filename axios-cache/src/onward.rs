//! Seeing a request as it will leave, and yet standing where the cache was added.
//!
//! A hop layer inside the cache may say who is asking, in a header or in the URL. It may also change
//! the reply, and then that is what must be stored. So the request is passed inwards and held at a
//! gate behind those layers. A hit drops it there, and a miss lets it go on.

use std::sync::{Arc, Mutex};

use axios_core::adapter::Reply;
use axios_core::layer::NextHop;
use axios_core::{BoxFuture, Request, Result};
use futures_channel::oneshot;
use futures_util::future::{Either, select};

use crate::{Cache, lock};

/// The way from the cache to the server.
pub(crate) struct Onward<'a> {
    next: NextHop<'a>,
    /// The request as it came to the cache.
    pub(crate) asked: &'a Request,
    held: Mutex<Option<Held<'a>>>,
}

struct Held<'a> {
    attempt: BoxFuture<'a, Result<Reply>>,
    /// Takes the request that is to go on.
    release: oneshot::Sender<Request>,
}

pub(crate) enum Signing<'a> {
    Signed(Request, Onward<'a>),
    /// A layer has answered by itself, or has sent the request to another path.
    Answered(Result<Reply>),
}

/// Those that a call's requests are on their way to.
#[derive(Default)]
struct Gates(Mutex<Vec<Gate>>);

struct Gate {
    cache: usize,
    /// A layer may first send requests of its own, as for a token.
    path: String,
    arrival: oneshot::Sender<(Request, oneshot::Sender<Request>)>,
}

fn id_of(cache: &Cache) -> usize {
    Arc::as_ptr(&cache.shared).addr()
}

/// What the cache does when it is called where it was added.
pub(crate) async fn sign<'a>(cache: &Cache, asked: &'a Request, next: NextHop<'a>) -> Signing<'a> {
    // A layer may pass the request on as soon as it is called, but the gate is looked for only on a poll.
    let Some(attempt) = next.defer(asked) else {
        return Signing::Signed(asked.clone(), Onward { next, asked, held: Mutex::default() });
    };
    let (arrival, arrived) = oneshot::channel();
    let gate = Gate { cache: id_of(cache), path: asked.url().path().to_owned(), arrival };
    lock(&next.call().state::<Gates>().0).push(gate);
    match select(attempt, arrived).await {
        Either::Left((outcome, _)) => Signing::Answered(outcome),
        Either::Right((Err(_), attempt)) => Signing::Answered(attempt.await),
        Either::Right((Ok((signed, release)), attempt)) => {
            let held = Mutex::new(Some(Held { attempt, release }));
            Signing::Signed(signed, Onward { next, asked, held })
        }
    }
}

/// What it does when it is called again, behind the other layers.
pub(crate) async fn hold(cache: &Cache, request: &Request, next: NextHop<'_>) -> Result<Reply> {
    let gate = {
        let mut gates = lock(&next.call().state::<Gates>().0);
        gates.retain(|gate| !gate.arrival.is_canceled());
        let is_ours = |gate: &Gate| gate.cache == id_of(cache) && gate.path == request.url().path();
        gates.iter().rposition(is_ours).map(|index| gates.remove(index))
    };
    let Some(gate) = gate else { return next.run(request).await };
    let (release, released) = oneshot::channel();
    let _ = gate.arrival.send((request.clone(), release));
    let released = released.await;
    next.run(released.as_ref().unwrap_or(request)).await
}

impl Onward<'_> {
    /// Sends the signed request, to which the cache may have added conditions. A second one is sent
    /// as it was asked for, since the layers sign it again.
    pub(crate) async fn run(&self, signed: &Request) -> Result<Reply> {
        let held = lock(&self.held).take();
        if let Some(Held { attempt, release }) = held {
            let _ = release.send(signed.clone());
            return attempt.await;
        }
        self.next.defer(self.asked).unwrap_or_else(|| self.next.run(signed)).await
    }
}
