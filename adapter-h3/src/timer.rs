//! Timers in real time, for this crate and for quinn.
//!
//! tokio's timers would panic on a runtime that has no time driver. With tokio's clock paused, they would
//! also time out a connection while the server is still working.

use std::fmt;
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use axios_core::__private::clock;
use axios_core::BoxFuture;
use axios_core::adapter::sleep;
use futures_util::future::{Either, select};
use quinn::AsyncTimer;

/// Runs `work`, and returns `None` if it does not finish within `limit`.
pub(crate) async fn timeout<T>(limit: Duration, work: impl Future<Output = T>) -> Option<T> {
    match select(pin!(work), sleep(limit)).await {
        Either::Left((output, _)) => Some(output),
        Either::Right(_) => None,
    }
}

/// A timer that is cheap to postpone, which quinn does for nearly every packet. Postponing leaves the
/// underlying sleep running, and a new sleep starts if the old sleep ends before the new deadline.
pub(crate) struct Timer {
    deadline: Instant,
    alarm: Option<(Instant, BoxFuture<'static, ()>)>,
}

impl Timer {
    pub(crate) fn new(deadline: Instant) -> Self {
        Self { deadline, alarm: None }
    }
}

impl AsyncTimer for Timer {
    fn reset(mut self: Pin<&mut Self>, deadline: Instant) {
        self.deadline = deadline;
        self.alarm.take_if(|(due, _)| *due > deadline);
    }

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let deadline = self.deadline;
        loop {
            let left = deadline.saturating_duration_since(clock::instant());
            if left.is_zero() {
                return Poll::Ready(());
            }
            let (_, alarm) = self.alarm.get_or_insert_with(|| (deadline, sleep(left)));
            ready!(alarm.as_mut().poll(cx));
            self.alarm = None;
        }
    }
}

impl fmt::Debug for Timer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Timer").field("deadline", &self.deadline).finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;
    use std::task::Waker;

    use super::*;

    #[test]
    fn a_timer_fires_at_its_last_deadline_whether_that_is_sooner_or_later() {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        for (first, last) in [(3_600_000, 20), (10, 50)] {
            let began = Instant::now();
            let mut timer = Box::pin(Timer::new(began + Duration::from_millis(first)));
            let _ = timer.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            let deadline = began + Duration::from_millis(last);
            timer.as_mut().reset(deadline);
            // Poll `limit` before the timer. Otherwise, if the timer never woke the task, the wake-up from
            // `limit` would poll the timer to completion and hide the bug.
            let limit = sleep(Duration::from_secs(60));
            let ended = runtime.block_on(select(limit, poll_fn(|cx| timer.as_mut().poll(cx))));
            assert!(matches!(ended, Either::Right(_)) && Instant::now() >= deadline);
        }
    }
}
