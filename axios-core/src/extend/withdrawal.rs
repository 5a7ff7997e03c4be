//! Makes sure that a request which waited in a queue is sent with the newest credentials.
//!
//! A request gets its credentials, then passes through the hop layers that sign, log or cache it, and only
//! then is queued. So if the credentials change during the wait, the request is "withdrawn" when it reaches
//! the front: it is handed back, unsent, to the layer that added the credentials. That layer sends a
//! replacement with the new credentials, which takes the original's place in the queue.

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
use crate::scheduler::{CredentialCheck, HeadHook, Hooks, is_unsent};
use crate::{Body, MaybeSend, MaybeSync, Request, Result};

/// A reserved place in the adapter's queue, for a request that [`NextHop::run_while`] did not send because
/// its credentials were outdated. While you hold the `Place`, the replacement request does not have to
/// queue again. Drop it before you await anything else.
#[must_use]
pub struct Place(#[expect(dead_code, reason = "the hop holds it weakly")] Option<SharedAny>);

/// Marks that a request left its queue unsent because its credentials were outdated. It exists until the
/// replacement request reaches the adapter.
pub(super) struct Withdrawal {
    permit: Option<Weak<shared_dyn!(Any)>>,
}

/// The `is_current` callback that one hop layer passed to `run_while`. If it returns `false`, the queued
/// request is not sent, and goes back to that layer for new credentials.
pub(super) struct Condition<'a> {
    is_current: CredentialCheck,
    /// The value of `Hop::sends` (the number of requests sent so far) when `run_while` was called.
    sends: u32,
    body: Body,
    withdrawn: Mutex<Option<Place>>,
    outer: Option<&'a Condition<'a>>,
}

/// A callback from `with_head_hook`, linked to those of the outer hop layers.
pub(super) struct HeadHookNode {
    on_head: HeadHook,
    /// The index in `Hop::head_hooks` of the nearest outer layer's hook.
    outer: Option<usize>,
}

impl<'a> NextHop<'a> {
    /// Like [`run`](Self::run), for a layer whose credentials may change while the request waits for the
    /// rate limit or a connection. `is_current` is called when such a wait ends, on any thread, and
    /// returns whether the request's credentials are still the newest.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # use std::sync::{Arc, Mutex};
    /// # use axios::{Request, Result, adapter::Reply, layer::NextHop};
    /// # use http::HeaderValue;
    /// async fn sign(key: &Arc<Mutex<HeaderValue>>, request: &Request, next: NextHop<'_>) -> Result<Reply> {
    ///     // Hop layers also see redirects to other origins, which must not get the key.
    ///     if !next.owner().origin().is_some_and(|origin| request.stays_on(&origin)) {
    ///         return next.run(request).await;
    ///     }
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
    /// Returns the request's [`Place`] in the queue if `is_current` returns `false`. Nothing has been
    /// sent and the inner layers' futures have been dropped, so you can run the request again with newer
    /// credentials.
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

    /// Registers a callback for the response's status and headers. Use it in a layer that reads new
    /// credentials from a response, and must do so before the next queued request is sent.
    ///
    /// A queued request runs in a spawned task. That task calls `on_head`, on any thread, since the caller
    /// might not be polling its future when the response arrives. `on_head` is not called for a request
    /// that did not queue, or if a custom adapter wraps the built-in one, so check the result of
    /// [`run`](Self::run) too.
    #[must_use]
    pub fn with_head_hook(
        self,
        on_head: impl Fn(&Reply) + MaybeSend + MaybeSync + 'static,
    ) -> Self {
        let mut head_hooks = lock(&self.hop.head_hooks);
        head_hooks.push(HeadHookNode { on_head: Arc::new(on_head), outer: self.head_hook });
        Self { head_hook: Some(head_hooks.len() - 1), ..self }
    }

    /// Awaits `turn`, a future that resolves when the request is allowed to proceed, then calls
    /// [`run`](Self::run). Use it in a layer that queues requests, such as a rate limiter. If the
    /// credentials change during `turn`, this future is dropped, and the layer is called again with a
    /// request that has the new ones.
    ///
    /// # Errors
    /// Returns any error from the inner layers or the adapter.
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

    /// Returns `true` if this request replaces one that left a queue unsent because its credentials were
    /// outdated. A rate limiter can then avoid making it wait twice.
    pub fn was_withdrawn(&self) -> bool {
        lock(&self.hop.withdrawal).is_some()
    }

    /// Passes the request from the innermost hop layer to the adapter, and hands it back to an outer layer
    /// if its credentials become outdated in the adapter's queue.
    pub(super) async fn pass_to_adapter(self, request: &Request) -> Result<Reply> {
        let withdrawal = lock(&self.hop.withdrawal).take();
        let place = withdrawal.and_then(|withdrawal| withdrawal.permit?.upgrade());
        let mut permit = place.or(lock(&self.hop.held_permit).take());
        loop {
            let hooks = Arc::new(Hooks {
                checks: self.conditions().map(|it| it.is_current.clone()).collect(),
                on_head: self.active_head_hooks(),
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
                *lock(&self.hop.held_permit) = permit;
                return outcome;
            }
            if self.withdraw(permit.clone()) {
                drop(permit);
                return pending().await;
            }
        }
    }

    fn active_head_hooks(&self) -> Vec<HeadHook> {
        let head_hooks = lock(&self.hop.head_hooks);
        let nearest = self.head_hook.filter(|_| self.call().adapter.keeps_heads());
        let indexes = std::iter::successors(nearest, |&index| head_hooks[index].outer);
        indexes.map(|index| head_hooks[index].on_head.clone()).collect()
    }

    /// The `run_while` checks that can still make their layer start over with new credentials. A check is
    /// skipped if an inner layer has consumed the body, or has sent requests since the check was set,
    /// because starting over would repeat them.
    fn conditions(&self) -> impl Iterator<Item = &'a Condition<'a>> {
        let sends = self.hop.sends.get();
        let all = std::iter::successors(self.condition, |condition| condition.outer);
        all.filter(move |condition| condition.sends == sends && condition.body.is_replayable())
    }

    /// Hands the unsent request back to the outermost layer whose credentials have changed. Returns `false`
    /// if there is no such layer. That layer is currently polling this future, so it needs no wake-up.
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
