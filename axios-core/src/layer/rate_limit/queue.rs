//! Whose turn it is to send.
//!
//! A turn is never kept for a waiter, who may no longer be polled. The first in the queue takes it
//! when it comes. The others look a little later, each later than the one before, and the first to
//! find it still unused takes it and puts those ahead out of the queue. They come back to their old
//! positions when they are polled again.

use std::collections::VecDeque;
use std::time::Duration;

use futures_channel::oneshot;

use crate::extend::Call;

/// How long the first waiter has to take a turn that another has seen unused.
const GRACE: Duration = Duration::from_millis(4);
/// How much later each waiter looks than the one ahead. It also keeps a long queue's wake-ups few.
const STAGGER: Duration = Duration::from_millis(1);

/// Lower goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Ticket {
    /// A task, such as a token refresh, goes before the calls that will need its outcome.
    is_ordinary: bool,
    order: u64,
    /// Tells apart requests of the same order.
    number: u64,
}

pub(super) enum Turn {
    Go {
        at: Duration,
    },
    /// Ask again after this time, or when called.
    Wait {
        at_most: Duration,
        called: oneshot::Receiver<()>,
    },
}

/// Dropping one calls its waiter, so that is done outside the queue's lock.
type Notifier = oneshot::Sender<()>;

#[derive(Default)]
pub(super) struct Queue {
    count: usize,
    per: Duration,
    /// When each request of the last window left.
    sent: VecDeque<Duration>,
    paused_until: Duration,
    /// In the order of their tickets.
    waiters: VecDeque<(Ticket, Option<Notifier>)>,
    /// When a waiter first saw that the present turn had not been taken.
    unused_since: Option<Duration>,
    tickets: u64,
}

impl Queue {
    pub(super) fn new(count: usize, per: Duration) -> Self {
        Self { count, per, ..Self::default() }
    }

    pub(super) fn ticket(&mut self, call: &Call<'_>) -> Ticket {
        self.tickets += 1;
        Ticket { is_ordinary: !call.is_from_task(), order: call.order(), number: self.tickets }
    }

    /// Frees a turn with which nothing was sent, unless its window has passed.
    pub(super) fn give_back(&mut self, turn: Duration) -> Option<Notifier> {
        if let Some(index) = self.sent.iter().rposition(|&sent| sent == turn) {
            self.sent.remove(index);
        }
        self.call_first()
    }

    pub(super) fn pause_until(&mut self, end: Duration) {
        self.paused_until = self.paused_until.max(end);
        self.unused_since = None;
    }

    pub(super) fn is_paused(&self, now: Duration) -> bool {
        now < self.paused_until
    }

    pub(super) fn ask(&mut self, ticket: Ticket, now: Duration) -> (Turn, Vec<Notifier>) {
        let position = self.position(ticket).unwrap_or_else(|position| {
            self.waiters.insert(position, (ticket, None));
            position
        });
        let stagger = STAGGER.saturating_mul(position.try_into().unwrap_or(u32::MAX));
        let next_turn = self.next_turn(now);
        let mut notifiers = Vec::new();
        let due = if next_turn > now || position == 0 {
            next_turn.saturating_add(stagger)
        } else {
            notifiers.extend(self.call_first());
            *self.unused_since.get_or_insert(now) + GRACE + stagger
        };
        if due > now {
            let (notifier, called) = oneshot::channel();
            notifiers.extend(self.waiters[position].1.replace(notifier));
            return (Turn::Wait { at_most: due - now, called }, notifiers);
        }
        self.sent.push_back(now);
        self.unused_since = None;
        notifiers.extend(self.waiters.drain(..=position).filter_map(|(_, notifier)| notifier));
        notifiers.extend(self.call_first());
        (Turn::Go { at: now }, notifiers)
    }

    pub(super) fn leave(&mut self, ticket: Ticket) -> [Option<Notifier>; 2] {
        let Ok(position) = self.position(ticket) else { return [None, None] };
        let own = self.waiters.remove(position).and_then(|(_, notifier)| notifier);
        if position > 0 {
            return [own, None];
        }
        self.unused_since = None;
        [own, self.call_first()]
    }

    fn position(&self, ticket: Ticket) -> Result<usize, usize> {
        self.waiters.binary_search_by_key(&ticket, |(waiting, _)| *waiting)
    }

    fn call_first(&mut self) -> Option<Notifier> {
        self.waiters.front_mut()?.1.take()
    }

    /// The earliest time at which a request may leave.
    fn next_turn(&mut self, now: Duration) -> Duration {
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
