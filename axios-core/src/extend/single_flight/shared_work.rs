//! The work of `SingleFlight::run_to_end`. No single call runs it: every call that waits for it also polls
//! it.

use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::future::{FutureExt, Shared};

use crate::client_state::Finish;
use crate::extend::Call;
use crate::{BoxFuture, MaybeSend, MaybeSync};

/// A shared future, kept alive by the calls and tasks that poll it.
pub(super) struct SharedWork<T> {
    work: Shared<BoxFuture<'static, T>>,
    /// The number of calls that are waiting for the work, plus one for any background task.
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
        // Ignore a panic in the work. It has already reached the calls that were waiting.
        let work = AssertUnwindSafe(async move { self.work.clone().await });
        Box::pin(work.catch_unwind().map(drop))
    }
}

/// A guard for one waiting call. If the last guard is dropped before the work is done, it spawns the work
/// in the background.
struct Driver<'a, T: Clone + MaybeSend + MaybeSync + 'static> {
    shared: Arc<SharedWork<T>>,
    call: &'a Call<'a>,
    /// True once the work has finished. `Shared::peek` would show that too, but it panics if the work has
    /// panicked, and a second panic in `drop` aborts the process.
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
