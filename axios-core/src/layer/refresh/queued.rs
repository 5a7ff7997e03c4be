//! Knowing that a refresh's own calls are queued outside their timeout, as for a rate limit.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::extend::Call;

#[derive(Default)]
pub(super) struct Queued {
    calls: AtomicU32,
    ended: AtomicU32,
}

struct Mark<'a>(&'a Queued);

impl Drop for Mark<'_> {
    fn drop(&mut self) {
        self.0.calls.fetch_sub(1, Ordering::Relaxed);
        self.0.ended.fetch_add(1, Ordering::Relaxed);
    }
}

impl Queued {
    /// Runs a call's work. It joins and leaves a queue only while it is polled.
    pub(super) async fn watch<T>(&self, call: &Call<'_>, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        let mut mark = None;
        poll_fn(|cx| {
            let polled = work.as_mut().poll(cx);
            if !call.is_outside_timeout() {
                drop(mark.take());
            } else if mark.is_none() {
                self.calls.fetch_add(1, Ordering::Relaxed);
                mark = Some(Mark(self));
            }
            polled
        })
        .await
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.calls.load(Ordering::Relaxed) > 0
    }

    /// How many waits have ended.
    pub(super) fn ended(&self) -> u32 {
        self.ended.load(Ordering::Relaxed)
    }
}
