//! Tracks whether the requests that fetch a token are waiting in a queue that pauses their timeout, such as
//! the rate limit's.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Mutex;
use std::sync::atomic::{AtomicU32, Ordering};
use std::task::Poll;

use super::token::Moment;
use crate::extend::Call;
use crate::platform::lock;

#[derive(Default)]
pub(super) struct QueueTracker {
    calls: AtomicU32,
    ended: AtomicU32,
    last_end: Mutex<Option<Moment>>,
}

/// Counts one token request as queued, until this guard is dropped.
struct QueuedGuard<'a>(&'a QueueTracker, &'a Call<'a>);

impl Drop for QueuedGuard<'_> {
    fn drop(&mut self) {
        let Self(queued, call) = self;
        let now = Moment::now(call.adapter());
        *lock(&queued.last_end) = Some(now);
        queued.calls.fetch_sub(1, Ordering::Relaxed);
        queued.ended.fetch_add(1, Ordering::Relaxed);
    }
}

impl QueueTracker {
    /// Runs a token request, and records when it enters and leaves a queue. Checking after each poll is
    /// enough, since a call can enter or leave a queue only while it is being polled.
    pub(super) async fn watch<T>(&self, call: &Call<'_>, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        let mut guard = None;
        poll_fn(|cx| {
            let polled = work.as_mut().poll(cx);
            if !call.is_outside_timeout() {
                drop(guard.take());
            } else if guard.is_none() {
                self.calls.fetch_add(1, Ordering::Relaxed);
                guard = Some(QueuedGuard(self, call));
            }
            polled
        })
        .await
    }

    /// Waits for a renewal on behalf of `call`. While the token request is queued, a call that has sent
    /// nothing yet counts as queued too, so its timeout is paused.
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

    /// Returns when a token request last left a queue.
    pub(super) fn last_end(&self) -> Option<Moment> {
        *lock(&self.last_end)
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.calls.load(Ordering::Relaxed) > 0
    }

    /// Returns how many times a token request has left a queue.
    pub(super) fn ended(&self) -> u32 {
        self.ended.load(Ordering::Relaxed)
    }
}
