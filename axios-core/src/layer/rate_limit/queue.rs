//! The rate limiter's queue, which decides which call may send next. A slot is the right to send one request.
//!
//! A slot is never reserved for a waiter, because that waiter's future may no longer be polled. Normally the
//! first waiter takes a slot as soon as it is free. The other waiters wake up slightly later, at staggered
//! times. The first of them to find the slot still unused takes it, and removes the waiters ahead of it from
//! the queue. Removed waiters return to their old positions when they are next polled.

use std::collections::VecDeque;
use std::time::Duration;

use futures_channel::oneshot;

use crate::extend::Call;

/// How long the waiter at the front of the queue has to take a free slot before it is skipped. The time
/// starts when a waiter behind it notices the free slot.
const GRACE: Duration = Duration::from_millis(4);
/// Each waiter wakes up this much later than the one ahead of it. This also limits wake-ups in a long queue.
const STAGGER: Duration = Duration::from_millis(1);

/// A waiter's sort key in the queue. Lower values are served first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Priority {
    /// False for a request that a layer makes for itself, such as a token refresh. Such requests sort first,
    /// because other calls need their result.
    is_ordinary: bool,
    order: u64,
    /// Breaks ties between requests that have the same `order`.
    sequence: u64,
}

pub(super) enum Decision {
    Proceed {
        at: Duration,
    },
    /// No slot is available. Try again after `at_most`, or earlier if `notified` resolves.
    Wait {
        at_most: Duration,
        notified: oneshot::Receiver<()>,
    },
}

/// Wakes a waiter when dropped, so it must be dropped outside the queue's lock.
type Notifier = oneshot::Sender<()>;

#[derive(Default)]
pub(super) struct Queue {
    count: usize,
    per: Duration,
    /// The send time of each request in the current window.
    sent: VecDeque<Duration>,
    paused_until: Duration,
    /// The waiting calls, sorted by priority.
    waiters: VecDeque<(Priority, Option<Notifier>)>,
    /// When a waiter first noticed that the currently free slot had not been taken.
    unused_since: Option<Duration>,
    last_sequence: u64,
}

impl Queue {
    pub(super) fn new(count: usize, per: Duration) -> Self {
        Self { count, per, ..Self::default() }
    }

    pub(super) fn assign_priority(&mut self, call: &Call<'_>) -> Priority {
        self.last_sequence += 1;
        Priority {
            is_ordinary: !call.is_from_task(),
            order: call.order(),
            sequence: self.last_sequence,
        }
    }

    /// Gives back the slot that was granted at time `slot`, because no request was sent with it. A slot older
    /// than the rate limit's window is already free.
    pub(super) fn release_slot(&mut self, slot: Duration) -> Option<Notifier> {
        if let Some(index) = self.sent.iter().rposition(|&sent| sent == slot) {
            self.sent.remove(index);
        }
        self.take_first_notifier()
    }

    pub(super) fn pause_until(&mut self, end: Duration) {
        self.paused_until = self.paused_until.max(end);
        self.unused_since = None;
    }

    pub(super) fn is_paused(&self, now: Duration) -> bool {
        now < self.paused_until
    }

    pub(super) fn try_acquire(
        &mut self,
        priority: Priority,
        now: Duration,
    ) -> (Decision, Vec<Notifier>) {
        let position = self.position(priority).unwrap_or_else(|position| {
            self.waiters.insert(position, (priority, None));
            position
        });
        let stagger = STAGGER.saturating_mul(position.try_into().unwrap_or(u32::MAX));
        let next_slot = self.next_slot(now);
        let mut notifiers = Vec::new();
        let due = if next_slot > now || position == 0 {
            next_slot.saturating_add(stagger)
        } else {
            notifiers.extend(self.take_first_notifier());
            *self.unused_since.get_or_insert(now) + GRACE + stagger
        };
        if due > now {
            let (notifier, notified) = oneshot::channel();
            notifiers.extend(self.waiters[position].1.replace(notifier));
            return (Decision::Wait { at_most: due - now, notified }, notifiers);
        }
        self.sent.push_back(now);
        self.unused_since = None;
        notifiers.extend(self.waiters.drain(..=position).filter_map(|(_, notifier)| notifier));
        notifiers.extend(self.take_first_notifier());
        (Decision::Proceed { at: now }, notifiers)
    }

    pub(super) fn leave(&mut self, priority: Priority) -> [Option<Notifier>; 2] {
        let Ok(position) = self.position(priority) else { return [None, None] };
        let own = self.waiters.remove(position).and_then(|(_, notifier)| notifier);
        if position > 0 {
            return [own, None];
        }
        self.unused_since = None;
        [own, self.take_first_notifier()]
    }

    fn position(&self, priority: Priority) -> Result<usize, usize> {
        self.waiters.binary_search_by_key(&priority, |(waiting, _)| *waiting)
    }

    fn take_first_notifier(&mut self) -> Option<Notifier> {
        self.waiters.front_mut()?.1.take()
    }

    /// Returns the earliest time at which the next request may be sent.
    fn next_slot(&mut self, now: Duration) -> Duration {
        let window_end = |sent: &Duration| sent.saturating_add(self.per);
        while self.sent.front().is_some_and(|sent| window_end(sent) <= now) {
            self.sent.pop_front();
        }
        match self.sent.front() {
            Some(oldest) if self.sent.len() >= self.count => {
                window_end(oldest).max(self.paused_until)
            }
            _ => self.paused_until,
        }
    }
}
