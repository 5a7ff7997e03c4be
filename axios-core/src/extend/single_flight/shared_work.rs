//! Work that has no leader: each call that waits for it polls it.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::future::{FutureExt, Shared};

use crate::client_state::Finish;
use crate::extend::Call;
use crate::{BoxFuture, MaybeSend, MaybeSync};

/// It is kept alive by those who poll it.
pub(super) struct SharedWork<T> {
    work: Shared<BoxFuture<'static, T>>,
    /// The calls that wait for it, and the background task if there is one.
    drivers: AtomicUsize,
}

impl<T: Clone + MaybeSend + MaybeSync + 'static> SharedWork<T> {
    pub(super) fn new(work: BoxFuture<'static, T>) -> Arc<Self> {
        Arc::new(Self { work: work.shared(), drivers: AtomicUsize::new(0) })
    }

    pub(super) async fn drive(self: Arc<Self>, call: &Call<'_>) -> T {
        call.client().shared.lifecycle.add_unfinished(Arc::downgrade(&self) as _);
        self.drivers.fetch_add(1, Ordering::SeqCst);
        let mut driver = Driver { shared: self, call, has_outcome: false };
        let outcome = driver.shared.work.clone().await;
        driver.has_outcome = true;
        outcome
    }
}

impl<T: Clone + MaybeSend + MaybeSync + 'static> Finish for SharedWork<T> {
    fn finish(self: Arc<Self>) -> BoxFuture<'static, ()> {
        // A panic in the work has reached the calls that waited for it.
        let work = AssertUnwindSafe(async move { self.work.clone().await });
        Box::pin(work.catch_unwind().map(drop))
    }
}

/// The last to leave hands the work to the background.
struct Driver<'a, T: Clone + MaybeSend + MaybeSync + 'static> {
    shared: Arc<SharedWork<T>>,
    call: &'a Call<'a>,
    /// `Shared::peek` would tell too, but it panics once the work has, and that aborts in a `drop`.
    has_outcome: bool,
}

impl<T: Clone + MaybeSend + MaybeSync + 'static> Drop for Driver<'_, T> {
    fn drop(&mut self) {
        let is_last = self.shared.drivers.fetch_sub(1, Ordering::SeqCst) == 1;
        if is_last && !self.has_outcome {
            let shared = self.shared.clone();
            shared.drivers.fetch_add(1, Ordering::SeqCst);
            self.call.spawn(async move { shared.work.clone().map(drop).await });
        }
    }
}
