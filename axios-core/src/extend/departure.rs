//! Reading credentials after every queue.
//!
//! Credentials go on a request before the hop layers that may sign, log or cache it, and the queues
//! come after those. So a request whose credentials have changed while it waited is withdrawn as its
//! turn comes. It goes back to the layer that put them on, and keeps its place.

use std::any::Any;
use std::fmt;
use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, Weak};
use std::task::Poll;

use super::NextHop;
use crate::adapter::Reply;
use crate::platform::{SharedAny, lock};
use crate::scheduler::{Check, HeadHook, Hooks, is_unsent};
use crate::{Body, MaybeSend, MaybeSync, Request, Result};

/// The place in the adapter's queue of a request that [`NextHop::run_while`] has withdrawn. While this
/// is held, the next request need not wait there again. Drop it before you wait for anything.
#[must_use]
pub struct Place(#[expect(dead_code, reason = "the hop holds it weakly")] Option<SharedAny>);

/// What a hop knows from when its request is withdrawn until the next reaches the adapter.
pub(super) struct Withdrawal {
    permit: Option<Weak<shared_dyn!(Any)>>,
}

/// One layer's condition on the request that it has passed inwards.
pub(super) struct Condition<'a> {
    is_current: Check,
    /// The hop's count at that time.
    sends: u32,
    body: Body,
    withdrawn: Mutex<Option<Place>>,
    outer: Option<&'a Condition<'a>>,
}

/// One layer's hook for the head of a response.
pub(super) struct Observer {
    on_head: HeadHook,
    /// The index of the nearest one outside it.
    outer: Option<usize>,
}

impl<'a> NextHop<'a> {
    /// As [`run`](Self::run), for a layer whose credentials may change while the request waits for
    /// the rate limit or a connection. `is_current` is asked when such a wait ends, on any thread.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # use std::sync::{Arc, Mutex};
    /// # use axios::{Request, Result, adapter::Reply, layer::NextHop};
    /// # use http::HeaderValue;
    /// async fn sign(key: &Arc<Mutex<HeaderValue>>, request: &Request, next: NextHop<'_>) -> Result<Reply> {
    ///     let mut _place;
    ///     loop {
    ///         let used = key.lock().unwrap().clone();
    ///         let mut signed = request.clone();
    ///         signed.headers_mut().insert("x-api-key", used.clone());
    ///         let key = key.clone();
    ///         match next.run_while(&signed, move || *key.lock().unwrap() == used).await {
    ///             Ok(outcome) => return outcome,
    ///             Err(kept) => _place = kept,
    ///         }
    ///     }
    /// }
    /// ```
    ///
    /// # Errors
    /// If it says no. Then nothing has been sent, the layers inside have been dropped, and you can
    /// run again with newer credentials.
    pub async fn run_while(
        self,
        request: &Request,
        is_current: impl Fn() -> bool + MaybeSend + MaybeSync + 'static,
    ) -> Result<Result<Reply>, Place> {
        let condition = Condition {
            is_current: Arc::new(is_current),
            sends: self.hop.sends.get(),
            body: request.body().clone(),
            withdrawn: Mutex::new(None),
            outer: self.condition,
        };
        let mut sending = NextHop { condition: Some(&condition), ..self }.run(request);
        poll_fn(|cx| match sending.as_mut().poll(cx) {
            Poll::Ready(outcome) => Poll::Ready(Ok(outcome)),
            Poll::Pending => match lock(&condition.withdrawn).take() {
                Some(place) => Poll::Ready(Err(place)),
                None => Poll::Pending,
            },
        })
        .await
    }

    /// For a layer that takes new credentials from a response, and must do so before the next queued
    /// request is sent.
    ///
    /// A queued request runs in a task, and its caller may not be polled when the response arrives. So
    /// that task calls `on_head`, on any thread. It is not called for other requests, nor under an adapter
    /// that wraps the transport: look at the result of [`run`](Self::run) too.
    #[must_use]
    pub fn with_head_hook(
        self,
        on_head: impl Fn(&Reply) + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        let mut observers = lock(&self.hop.observers);
        observers.push(Observer { on_head: Arc::new(on_head), outer: self.observer });
        Self { observer: Some(observers.len() - 1), ..self }
    }

    /// As [`run`](Self::run), for a layer that has requests wait their turn. If credentials change
    /// during `turn`, this is dropped, and the request comes again with the new ones.
    ///
    /// # Errors
    /// Those of the layers inside, and the adapter's.
    pub async fn run_after(
        self,
        turn: impl Future<Output = ()>,
        request: &Request,
    ) -> Result<Reply> {
        if has_to_wait(pin!(turn)).await && self.withdraw(None) {
            return pending().await;
        }
        self.run(request).await
    }

    /// Whether this request comes in place of one that was withdrawn, and so did not use its turn.
    pub fn was_withdrawn(&self) -> bool {
        lock(&self.hop.withdrawal).is_some()
    }

    /// The last step of a hop that has layers. The adapter may have a queue too.
    pub(super) async fn depart(self, request: &Request) -> Result<Reply> {
        let withdrawal = lock(&self.hop.withdrawal).take();
        let place = withdrawal.and_then(|withdrawal| withdrawal.permit?.upgrade());
        let mut permit = place.or(lock(&self.hop.kept_permit).take());
        loop {
            let hooks = Arc::new(Hooks {
                checks: self.conditions().map(|it| it.is_current.clone()).collect(),
                on_head: self.head_hooks(),
                permit: Mutex::new(permit),
                ..Hooks::default()
            });
            self.hop.sends.add(1);
            let outcome = self.call().send_to_adapter(request, Some(hooks.clone())).await;
            if outcome.as_ref().is_err_and(is_unsent) {
                self.hop.sends.add(-1);
            }
            *lock(&self.hop.queue_time) = *lock(&hooks.queue_time);
            permit = lock(&hooks.permit).take();
            if !hooks.is_withdrawn.load(Relaxed)
                || permit.is_none()
                || !outcome.as_ref().is_err_and(is_unsent)
            {
                *lock(&self.hop.kept_permit) = permit;
                return outcome;
            }
            if self.withdraw(permit.clone()) {
                drop(permit);
                return pending().await;
            }
        }
    }

    fn head_hooks(&self) -> Vec<HeadHook> {
        let observers = lock(&self.hop.observers);
        let nearest = self.observer.filter(|_| self.call().adapter.keeps_heads());
        let indexes = std::iter::successors(nearest, |&index| observers[index].outer);
        indexes.map(|index| observers[index].on_head.clone()).collect()
    }

    /// A layer inside a condition may have sent other requests since, which must not go twice. Or it
    /// may have used up the body.
    fn conditions(&self) -> impl Iterator<Item = &'a Condition<'a>> {
        let sends = self.hop.sends.get();
        let all = std::iter::successors(self.condition, |condition| condition.outer);
        all.filter(move |condition| condition.sends == sends && condition.body.is_replayable())
    }

    /// Hands the request back to the outermost layer whose credentials have changed, if there is one.
    /// That layer is polling this, so it needs no wake-up.
    fn withdraw(&self, permit: Option<SharedAny>) -> bool {
        let outdated = self.conditions().filter(|condition| !(condition.is_current)());
        let Some(outermost) = outdated.last() else { return false };
        *lock(&self.hop.withdrawal) =
            Some(Withdrawal { permit: permit.as_ref().map(Arc::downgrade) });
        *lock(&outermost.withdrawn) = Some(Place(permit));
        true
    }
}

async fn has_to_wait(mut turn: Pin<&mut impl Future<Output = ()>>) -> bool {
    let mut has_waited = false;
    poll_fn(|cx| {
        let polled = turn.as_mut().poll(cx);
        has_waited |= polled.is_pending();
        polled.map(|()| has_waited)
    })
    .await
}

impl fmt::Debug for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Place").finish_non_exhaustive()
    }
}
