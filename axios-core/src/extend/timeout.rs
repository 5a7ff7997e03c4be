//! A call's timeouts, and the waits that do not count against them.

use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use super::Call;
use crate::platform::lock;
use crate::{BoxFuture, Result};

/// The time for which a call's timeouts have stood still.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct PausedTime {
    /// How many waits hold them now, and since when that has been so.
    waits: u32,
    since: Duration,
    /// The paused time before `since`.
    total: Duration,
}

impl PausedTime {
    pub(super) fn total_at(&self, now: Duration) -> Duration {
        let present = if self.waits > 0 { now.saturating_sub(self.since) } else { Duration::ZERO };
        self.total + present
    }
}

struct Pause<'a>(&'a Call<'a>);

impl<'a> Pause<'a> {
    fn begin(call: &'a Call<'a>) -> Self {
        call.count_waits(1);
        Self(call)
    }
}

impl Drop for Pause<'_> {
    fn drop(&mut self) {
        self.0.count_waits(-1);
    }
}

impl Call<'_> {
    /// Waits for something, such as a turn in a queue, while the call's timeout and the attempt's
    /// stand still. Cancelling still ends the wait.
    pub async fn outside_timeout<T>(&self, wait: impl Future<Output = T>) -> T {
        let _pause = Pause::begin(self);
        wait.await
    }

    /// Whether the call is in such a wait now. Calls that wait for this one can then stop theirs too.
    pub fn is_outside_timeout(&self) -> bool {
        lock(&self.paused).waits > 0
    }

    /// Bounds a part of the call, such as an attempt. Like the call's own timeout, this one stands
    /// still [outside the timeout](Self::outside_timeout). Zero means none.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # use std::time::Duration;
    /// # use axios::{Request, Response, Result, layer::Next};
    /// async fn attempt(request: &Request, next: Next<'_>) -> Result<Response> {
    ///     next.call().within(Duration::from_secs(2), next.run(request)).await
    /// }
    /// ```
    ///
    /// # Errors
    /// The work's own, or a timeout. Nobody knows how far work that was cut off had got, so that
    /// counts as [`Sent`](crate::Stage::Sent).
    pub async fn within<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let limit_if_any = (!limit.is_zero()).then_some(limit);
        let error = {
            let mut work = pin!(work);
            let deadline = limit_if_any.map(|limit| self.running_time().saturating_add(limit));
            let bounded =
                pin!(poll_fn(|cx| self.with_deadline(deadline, || work.as_mut().poll(cx))));
            match self.race_timer(limit_if_any, bounded).await {
                Some(outcome) => return outcome,
                None => self.time_out(limit),
            }
        };
        self.forget_timeout();
        Err(error.with_sent(true))
    }

    /// What is left of the attempt's timeout, if the layer that asks runs [within](Self::within) one.
    pub fn attempt_time_left(&self) -> Option<Duration> {
        let deadline = (*lock(&self.attempt_deadline))?;
        Some(deadline.saturating_sub(self.running_time()))
    }

    /// The deadline holds only during `poll`, since a layer may run attempts side by side.
    fn with_deadline<T>(&self, deadline: Option<Duration>, poll: impl FnOnce() -> T) -> T {
        let Some(deadline) = deadline else { return poll() };
        let outer = *lock(&self.attempt_deadline);
        *lock(&self.attempt_deadline) = Some(outer.map_or(deadline, |outer| outer.min(deadline)));
        let polled = poll();
        *lock(&self.attempt_deadline) = outer;
        polled
    }

    /// The adapter's time without the paused time.
    fn running_time(&self) -> Duration {
        let now = self.adapter.now();
        now.saturating_sub(lock(&self.paused).total_at(now))
    }

    /// Runs `work` until it ends, or gives `None` once it has used up `limit`. No limit costs no timer.
    pub(crate) fn race_timer<T>(
        &self,
        limit: Option<Duration>,
        mut work: Pin<&mut impl Future<Output = T>>,
    ) -> impl Future<Output = Option<T>> {
        let mut timer = limit.map(|limit| Timer::start(self, limit));
        poll_fn(move |cx| match (work.as_mut().poll(cx), &mut timer) {
            (Poll::Pending, Some(timer)) => timer.poll(self, cx).map(|()| None),
            (polled, _) => polled.map(Some),
        })
    }

    fn count_waits(&self, change: i32) {
        let now = self.adapter.now();
        let mut paused = lock(&self.paused);
        paused.total = paused.total_at(now);
        paused.since = now;
        paused.waits = paused.waits.saturating_add_signed(change);
    }
}

struct Timer {
    /// On a clock that leaves out the paused time.
    deadline: Duration,
    /// As it was when the alarm was set.
    paused: PausedTime,
    alarm: BoxFuture<'static, ()>,
}

impl Timer {
    fn start(call: &Call<'_>, limit: Duration) -> Self {
        let now = call.adapter.now();
        let paused = *lock(&call.paused);
        let deadline = now.saturating_sub(paused.total_at(now)).saturating_add(limit);
        Self { deadline, paused, alarm: call.adapter.alarm(limit) }
    }

    /// A pause begins and ends inside the work, so the work has just been polled when it does.
    fn poll(&mut self, call: &Call<'_>, cx: &mut Context<'_>) -> Poll<()> {
        let paused = *lock(&call.paused);
        if paused != self.paused {
            self.paused = paused;
            let used = call.adapter.now().saturating_sub(paused.total);
            self.alarm = match paused.waits {
                0 => call.adapter.alarm(self.deadline.saturating_sub(used)),
                _ => Box::pin(pending()),
            };
        }
        self.alarm.as_mut().poll(cx)
    }
}
