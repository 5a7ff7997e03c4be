//! A call's timeouts, and the waits that do not count against them.

use std::future::{pending, poll_fn};
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use super::Call;
use crate::BoxFuture;
use crate::platform::lock;

/// The time for which a call's timeouts have stood still.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct PausedTime {
    /// How many waits hold them now, and since when any has.
    waits: u32,
    since: Duration,
    /// The length of the stops that have ended.
    total: Duration,
}

impl PausedTime {
    pub(super) fn total_at(&self, now: Duration) -> Duration {
        let present = if self.waits > 0 { now.saturating_sub(self.since) } else { Duration::ZERO };
        self.total + present
    }
}

struct Stop<'a>(&'a Call<'a>);

impl<'a> Stop<'a> {
    fn begin(call: &'a Call<'a>) -> Self {
        let (now, mut stops) = (call.adapter.now(), lock(&call.stops));
        *stops = PausedTime { waits: stops.waits + 1, since: now, total: stops.total_at(now) };
        Self(call)
    }
}

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        let (now, mut stops) = (self.0.adapter.now(), lock(&self.0.stops));
        *stops = PausedTime { waits: stops.waits - 1, since: now, total: stops.total_at(now) };
    }
}

impl Call<'_> {
    /// Waits for something, such as a turn in a queue, while the call's timeout and the attempt's
    /// stand still. Cancelling still ends the wait.
    pub async fn outside_timeout<T>(&self, wait: impl Future<Output = T>) -> T {
        let _stop = Stop::begin(self);
        wait.await
    }

    /// Whether the call is in such a wait now. Calls that wait for this one can then stop theirs too.
    pub fn is_outside_timeout(&self) -> bool {
        lock(&self.stops).waits > 0
    }

    /// Runs `work` until it ends, or gives `None` once it has used up `limit`. No limit costs no timer.
    pub(crate) fn within<T>(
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
}

struct Timer {
    /// On a clock that leaves out the stops.
    deadline: Duration,
    /// The stops as they were when the alarm was set.
    stops: PausedTime,
    alarm: BoxFuture<'static, ()>,
}

impl Timer {
    fn start(call: &Call<'_>, limit: Duration) -> Self {
        let (now, stops) = (call.adapter.now(), *lock(&call.stops));
        let deadline = now.saturating_sub(stops.total_at(now)).saturating_add(limit);
        Self { deadline, stops, alarm: call.adapter.alarm(limit) }
    }

    /// A stop begins and ends inside the work, so the work has just been polled when it does.
    fn poll(&mut self, call: &Call<'_>, cx: &mut Context<'_>) -> Poll<()> {
        let stops = *lock(&call.stops);
        if std::mem::replace(&mut self.stops, stops) != stops {
            let used = call.adapter.now().saturating_sub(stops.total);
            self.alarm = match stops.waits {
                0 => call.adapter.alarm(self.deadline.saturating_sub(used)),
                _ => Box::pin(pending()),
            };
        }
        self.alarm.as_mut().poll(cx)
    }
}
