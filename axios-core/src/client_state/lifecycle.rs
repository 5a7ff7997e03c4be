//! A client's shutdown state, and the child clients and work that a shutdown must cancel or wait for.

use std::future::poll_fn;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Poll, Waker};

use super::Shared;
use crate::platform::lock;
use crate::{BoxFuture, CancelSource, CancelToken, Error, ErrorKind, MaybeSend, MaybeSync};

const OPEN: u64 = u64::MAX;
const REASON: &str = "the client has been shut down";

/// A client's shutdown state. It outlives the client while the client's background work is running.
pub(crate) struct Lifecycle {
    pub(crate) client: Weak<Shared>,
    /// Calls are numbered in the order that they start, and those with this number or a higher one are
    /// rejected. The value is `OPEN` until a shutdown begins.
    closed_at: AtomicU64,
    /// Cancels the client's remaining calls when the shutdown's grace period ends.
    stop: CancelSource,
    /// `ancestors` and `descendants` are not limited to the direct parent and children, so a shutdown reaches
    /// a grandchild even if the client in between has been dropped.
    ancestors: Vec<Weak<Self>>,
    descendants: WeakList<Self>,
    unfinished: WeakList<dyn Finish>,
    holds: AtomicUsize,
    idle_waiters: Mutex<Vec<Waker>>,
}

/// Work that a shutdown runs to completion, such as a token refresh that uses up a refresh token.
pub(crate) trait Finish: MaybeSend + MaybeSync {
    fn finish(self: Arc<Self>) -> BoxFuture<'static, ()>;
}

/// A guard that makes a shutdown wait, just as a call in flight does.
pub(crate) struct Hold(Arc<Lifecycle>);

impl Lifecycle {
    pub(super) fn new(client: Weak<Shared>, parent: Option<&Arc<Self>>) -> Arc<Self> {
        let older_ancestors =
            parent.iter().flat_map(|parent| &parent.ancestors).filter_map(Weak::upgrade);
        let mut ancestors: Vec<_> =
            older_ancestors.filter(|it| it.client.strong_count() > 0).collect();
        ancestors.extend(parent.cloned());
        let this = Arc::new(Self {
            client,
            closed_at: AtomicU64::new(OPEN),
            stop: CancelToken::source(),
            ancestors: ancestors.iter().map(Arc::downgrade).collect(),
            descendants: WeakList::default(),
            unfinished: WeakList::default(),
            holds: AtomicUsize::new(0),
            idle_waiters: Mutex::default(),
        });
        // Add the new client to each ancestor's list before reading that ancestor's `closed_at`. Then either
        // a concurrent shutdown finds the new client in the list, or the new client sees the shutdown in
        // `closed_at`.
        for ancestor in ancestors {
            ancestor.descendants.push(Arc::downgrade(&this));
            this.close(ancestor.closed_at.load(SeqCst));
        }
        this
    }

    /// Rejects every call whose sequence number is `order` or higher. Calls are numbered in the order that
    /// they start.
    pub(crate) fn close(&self, order: u64) {
        self.closed_at.fetch_min(order, SeqCst);
    }

    /// Rejects all calls, and cancels those in flight.
    pub(crate) fn stop(&self) {
        self.close(0);
        self.stop.cancel(REASON);
    }

    #[inline]
    pub(super) fn is_open(&self) -> bool {
        self.closed_at.load(SeqCst) == OPEN
    }

    #[inline]
    pub(super) fn admits(&self, order: u64) -> bool {
        order < self.closed_at.load(SeqCst)
    }

    #[cold]
    pub(super) fn rejection() -> Error {
        Error::new(ErrorKind::Cancelled, REASON)
    }

    pub(crate) fn stop_token(&self) -> CancelToken {
        self.stop.token()
    }

    pub(crate) fn descendants(&self) -> Vec<Arc<Self>> {
        self.descendants.live()
    }

    pub(crate) fn add_unfinished(&self, work: Weak<dyn Finish>) {
        self.unfinished.push(work);
    }

    pub(crate) fn unfinished(&self) -> Vec<Arc<dyn Finish>> {
        let mut works = self.unfinished.live();
        // Remove duplicates: each call that waits for a piece of work, such as a token refresh, adds it to
        // the list.
        works.dedup_by(|a, b| Arc::ptr_eq(a, b));
        works
    }

    pub(crate) fn hold(self: &Arc<Self>) -> Hold {
        self.holds.fetch_add(1, SeqCst);
        Hold(self.clone())
    }

    pub(crate) fn is_idle(&self) -> bool {
        let calls = self.client.upgrade().map_or(0, |client| client.activity.count());
        calls == 0 && self.holds.load(SeqCst) == 0
    }

    /// Waits until a client that is shutting down has no calls in flight and no [`Hold`] guards.
    pub(crate) async fn until_idle(&self) {
        poll_fn(|cx| {
            let mut waiters = lock(&self.idle_waiters);
            if !waiters.iter().any(|waiter| waiter.will_wake(cx.waker())) {
                waiters.push(cx.waker().clone());
            }
            drop(waiters);
            if self.is_idle() { Poll::Ready(()) } else { Poll::Pending }
        })
        .await;
    }

    /// Wakes a waiting shutdown if the client is now idle. Called whenever a call ends or a [`Hold`] is
    /// dropped.
    #[inline]
    pub(super) fn notify(&self) {
        if !self.is_open() && self.is_idle() {
            let waiters = std::mem::take(&mut *lock(&self.idle_waiters));
            waiters.into_iter().for_each(Waker::wake);
        }
    }
}

impl Drop for Hold {
    fn drop(&mut self) {
        self.0.holds.fetch_sub(1, SeqCst);
        self.0.notify();
    }
}

struct WeakList<T: ?Sized>(Mutex<Vec<Weak<T>>>);

impl<T: ?Sized> WeakList<T> {
    fn push(&self, item: Weak<T>) {
        let mut items = lock(&self.0);
        if items.len() == items.capacity() {
            items.retain(|item| item.strong_count() > 0);
            // Reserve one free slot for each live item, so that the cost of removing dead references is
            // amortized O(1) per push.
            let live = items.len();
            items.reserve(live);
        }
        items.push(item);
    }

    fn live(&self) -> Vec<Arc<T>> {
        lock(&self.0).iter().filter_map(Weak::upgrade).collect()
    }
}

impl<T: ?Sized> Default for WeakList<T> {
    fn default() -> Self {
        Self(Mutex::default())
    }
}
