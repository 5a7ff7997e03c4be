//! Knowing that a refresh's own calls are queued outside their timeout, as for a rate limit.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::Poll;

use super::token::Moment;
use crate::extend::Call;
use crate::platform::lock;

#[derive(Default)]
pub(super) struct Queued {
    calls: AtomicU32,
    ended: AtomicU32,
    last_end: Mutex<Option<Moment>>,
}

struct Mark<'a>(&'a Queued, &'a Call<'a>);

impl Drop for Mark<'_> {
    fn drop(&mut self) {
        let Self(queued, call) = self;
        let now = Moment::now(call.adapter());
        *lock(&queued.last_end) = Some(now);
        queued.calls.fetch_sub(1, Ordering::Relaxed);
        queued.ended.fetch_add(1, Ordering::Relaxed);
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
                mark = Some(Mark(self, call));
            }
            polled
        })
        .await
    }

    /// Waits for a renewal. A call that has sent nothing is then only queued too.
    pub(super) async fn follow<T>(&self, call: &Call<'_>, renewing: impl Future<Output = T>) -> T {
        let mut renewing = pin!(renewing);
        let is_queued = || self.is_waiting() && !call.has_sent();
        loop {
            let was_queued = is_queued();
            let until_change = poll_fn(|cx| match renewing.as_mut().poll(cx) {
                Poll::Pending if is_queued() != was_queued => Poll::Ready(None),
                polled => polled.map(Some),
            });
            let outcome = if was_queued {
                call.outside_timeout(until_change).await
            } else {
                until_change.await
            };
            if let Some(outcome) = outcome {
                return outcome;
            }
        }
    }

    /// When a wait last ended.
    pub(super) fn last_end(&self) -> Option<Moment> {
        *lock(&self.last_end)
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.calls.load(Ordering::Relaxed) > 0
    }

    /// How many waits have ended.
    pub(super) fn ended(&self) -> u32 {
        self.ended.load(Ordering::Relaxed)
    }
}
