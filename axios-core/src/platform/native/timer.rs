//! Real-time timers, driven by one dedicated thread. Existing timer crates keep their thread in a global,
//! so their timers never fire after `fork`.
#![allow(clippy::disallowed_methods, reason = "this is what `clock` runs on")]

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::{Condvar, Mutex, PoisonError};
use std::task::{Context, Poll, Waker};
use std::thread;
use std::time::{Duration, Instant};

use super::PerProcess;
use crate::platform::lock;

static TIMERS: PerProcess<Timers> = PerProcess::new();

#[derive(Default)]
struct Timers {
    queue: Mutex<Queue>,
    earlier_deadline: Condvar,
}

/// A timer's deadline, and a sequence number that distinguishes timers with the same deadline.
type Key = (Instant, u64);

#[derive(Default)]
struct Queue {
    wakers: BTreeMap<Key, Waker>,
    count: u64,
    has_thread: bool,
    /// When the timer thread will next wake without being notified. Most timers are dropped long before they
    /// are due, and this field lets such a timer be added and dropped without waking the thread.
    next_wakeup: Option<Instant>,
}

impl Timers {
    fn run(&self) {
        let mut queue = lock(&self.queue);
        loop {
            let now = Instant::now();
            let later = queue.wakers.split_off(&(now, u64::MAX));
            let due = std::mem::replace(&mut queue.wakers, later);
            if !due.is_empty() {
                drop(queue);
                due.into_values().for_each(Waker::wake);
                queue = lock(&self.queue);
                continue;
            }
            let first = queue.wakers.first_key_value().map(|((deadline, _), _)| *deadline);
            let scheduled = queue.next_wakeup.filter(|&wakeup| wakeup > now);
            queue.next_wakeup = first.into_iter().chain(scheduled).min();
            let wait = queue.next_wakeup.map_or(Duration::MAX, |wakeup| wakeup - now);
            let woken = self.earlier_deadline.wait_timeout(queue, wait);
            (queue, _) = woken.unwrap_or_else(PoisonError::into_inner);
        }
    }
}

pub(super) struct Sleep {
    deadline: Instant,
    entry: Option<(&'static Timers, Key)>,
}

impl Sleep {
    pub(super) fn new(duration: Duration) -> Self {
        // Cap the duration, since adding a very long one to an `Instant` would overflow.
        const MAX_SLEEP: Duration = Duration::from_secs(10 * 365 * 24 * 3600);
        Self { deadline: Instant::now() + duration.min(MAX_SLEEP), entry: None }
    }
}

impl Future for Sleep {
    type Output = ();

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        if Instant::now() >= self.deadline {
            return Poll::Ready(());
        }
        let timers = self.entry.map_or_else(|| TIMERS.get(), |(timers, _)| timers);
        let mut queue = lock(&timers.queue);
        queue.count += 1;
        let key = self.entry.map_or((self.deadline, queue.count), |(_, key)| key);
        self.entry = Some((timers, key));
        let replaced = queue.wakers.insert(key, cx.waker().clone());
        if queue.next_wakeup.is_none_or(|wakeup| self.deadline < wakeup) {
            queue.next_wakeup = Some(self.deadline);
            timers.earlier_deadline.notify_one();
        }
        if !queue.has_thread {
            let builder = thread::Builder::new().name("axios-timer".to_owned());
            queue.has_thread = builder.spawn(|| timers.run()).is_ok();
        }
        let has_thread = queue.has_thread;
        drop(queue);
        drop(replaced);
        if !has_thread {
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }
}

impl Drop for Sleep {
    fn drop(&mut self) {
        if let Some((timers, key)) = self.entry {
            // Drop the waker outside the lock. It may hold the last reference to a task, whose own timers
            // would then be dropped and take the lock too.
            let removed = lock(&timers.queue).wakers.remove(&key);
            drop(removed);
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use futures_util::future::{join_all, select};

    use super::*;
    use crate::platform::block_on;

    #[test]
    fn a_short_timer_fires_although_the_thread_waits_for_a_long_one() {
        let mut long = Sleep::new(Duration::MAX);
        assert!((&mut long).now_or_never().is_none());
        let began = Instant::now();
        let short = [30, 10, 10, 0].map(|count| Sleep::new(Duration::from_millis(count)));
        block_on(select(long, join_all(short)));
        assert!(began.elapsed() >= Duration::from_millis(30));
    }
}
