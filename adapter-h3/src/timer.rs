//! Timers in real time, for this crate and for quinn.
//!
//! tokio's would panic on a runtime that has none, and on a paused clock they would give a connection
//! up while the server is still at work.

use std::net::UdpSocket;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};
use std::{fmt, io};

use axios_core::__private::clock;
use axios_core::BoxFuture;
use axios_core::adapter::sleep;
use futures_util::future::{Either, select};
use quinn::{AsyncTimer, AsyncUdpSocket, TokioRuntime};

/// Gives `None` if the work has not ended by then.
pub(crate) async fn timeout<T>(limit: Duration, work: impl Future<Output = T>) -> Option<T> {
    match select(pin!(work), sleep(limit)).await {
        Either::Left((output, _)) => Some(output),
        Either::Right(_) => None,
    }
}

/// tokio's tasks and sockets, without its clock.
#[derive(Debug)]
pub(crate) struct RealTime;

impl quinn::Runtime for RealTime {
    fn new_timer(&self, deadline: Instant) -> Pin<Box<dyn AsyncTimer>> {
        Box::pin(Timer { deadline, alarm: None })
    }

    fn spawn(&self, task: BoxFuture<'static, ()>) {
        TokioRuntime.spawn(task);
    }

    fn wrap_udp_socket(&self, socket: UdpSocket) -> io::Result<Arc<dyn AsyncUdpSocket>> {
        TokioRuntime.wrap_udp_socket(socket)
    }
}

/// quinn puts its deadline off with nearly every packet. The alarm stays, and is set again if it is early.
struct Timer {
    deadline: Instant,
    alarm: Option<(Instant, BoxFuture<'static, ()>)>,
}

impl AsyncTimer for Timer {
    fn reset(mut self: Pin<&mut Self>, deadline: Instant) {
        self.deadline = deadline;
        self.alarm.take_if(|(due, _)| *due > deadline);
    }

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let deadline = self.deadline;
        while let Some(left) = deadline.checked_duration_since(clock::instant()) {
            let (_, alarm) = self.alarm.get_or_insert_with(|| (deadline, sleep(left)));
            ready!(alarm.as_mut().poll(cx));
            self.alarm = None;
        }
        Poll::Ready(())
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

    use quinn::Runtime;

    use super::*;

    #[test]
    fn a_timer_fires_at_its_last_deadline_whether_that_is_sooner_or_later() {
        let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
        for (first, last) in [(3_600_000, 20), (10, 50)] {
            let began = Instant::now();
            let mut timer = RealTime.new_timer(began + Duration::from_millis(first));
            let _ = timer.as_mut().poll(&mut Context::from_waker(Waker::noop()));
            let deadline = began + Duration::from_millis(last);
            timer.as_mut().reset(deadline);
            // Were the limit polled last, its wake-up would hide an alarm that was never set.
            let limit = sleep(Duration::from_secs(60));
            let ended = runtime.block_on(select(limit, poll_fn(|cx| timer.as_mut().poll(cx))));
            assert!(matches!(ended, Either::Right(_)) && Instant::now() >= deadline);
        }
    }
}
