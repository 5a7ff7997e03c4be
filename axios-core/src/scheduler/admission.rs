//! A semaphore with ordered waiters. It is used to limit the number of concurrent calls to a host, of sockets
//! in a connection pool, and of downloads on a client.

use std::collections::BTreeMap;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard};
use std::task::{Context, Poll};
use std::time::Duration;

use futures_channel::oneshot;
use futures_util::FutureExt;
use futures_util::future::{Either, select};

use crate::platform::{lock, sleep};

/// How long [`Turn::unless_stalled`] waits for any permit holder to make progress before it grants an extra
/// permit above the limit.
const MAX_STALL: Duration = Duration::from_secs(1);

/// A semaphore that grants a limited number of permits, serving the waiter with the lowest `order` first.
#[derive(Debug)]
pub struct Queue {
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    max_limit: usize,
    /// The current number of permits. [`Permit::requeue`] lowers it. Each `Permit::note_success` raises it
    /// towards `max_limit`, and it is reset to `max_limit` when there are no waiters.
    limit: usize,
    running: usize,
    inline: usize,
    /// The waiters, sorted by `order` and then by arrival.
    waiters: BTreeMap<(u64, u64), oneshot::Sender<Permit>>,
    arrivals: u64,
    /// Incremented whenever a permit is granted or a holder reports progress. Used to detect a stalled queue.
    progress: u64,
}

impl Queue {
    /// Creates a queue with `limit` permits.
    pub fn new(limit: usize) -> Arc<Self> {
        let state = State { max_limit: limit, limit, ..State::default() };
        Arc::new(Self { state: Mutex::new(state) })
    }

    /// Changes the number of permits.
    pub fn set_limit(self: &Arc<Self>, limit: usize) {
        let mut state = lock(&self.state);
        if state.max_limit != limit {
            state.max_limit = limit;
            state.limit = limit;
            self.admit(state);
        }
    }

    /// Tries to take an inline permit, which is for work that the caller polls directly rather than in a
    /// spawned task. Also returns how many inline permits are now held.
    ///
    /// A caller might stop polling while it holds a permit, so one eighth of the permits is reserved for
    /// spawned tasks. Work that gets no inline permit must [`join`](Self::join) the queue from a spawned
    /// task. Spawned tasks keep running, so some permits are always released eventually.
    #[inline]
    pub fn try_inline(self: &Arc<Self>) -> Option<(Permit, usize)> {
        let mut state = lock(&self.state);
        let max_inline = state.limit - state.limit.div_ceil(8);
        if state.inline >= max_inline || state.running >= state.limit {
            return None;
        }
        state.inline += 1;
        let mut permit = self.permit(&mut state);
        permit.is_inline = true;
        Some((permit, state.inline))
    }

    /// Joins the queue immediately, rather than when the returned future is first polled.
    pub fn join(self: &Arc<Self>, order: u64) -> Turn {
        let mut state = lock(&self.state);
        let turn = self.add_waiter(&mut state, order);
        self.admit(state);
        turn
    }

    /// Returns the number of free permits.
    pub fn available(&self) -> usize {
        let state = lock(&self.state);
        state.limit.saturating_sub(state.running)
    }

    fn add_waiter(self: &Arc<Self>, state: &mut State, order: u64) -> Turn {
        let (sender, permit) = oneshot::channel();
        state.arrivals += 1;
        let key = (order, state.arrivals);
        state.waiters.insert(key, sender);
        Turn { queue: self.clone(), key, permit }
    }

    fn permit(self: &Arc<Self>, state: &mut State) -> Permit {
        state.running += 1;
        state.progress += 1;
        Permit { queue: self.clone(), is_inline: false }
    }

    /// Gives the free permits to the first waiters.
    #[inline]
    fn admit<'a>(self: &'a Arc<Self>, mut state: MutexGuard<'a, State>) {
        while state.running < state.limit
            && let Some((_, waiter)) = state.waiters.pop_first()
        {
            let permit = self.permit(&mut state);
            drop(state);
            // If the waiter was just dropped, the send fails and the permit is dropped, which passes it to
            // the next waiter.
            drop(waiter.send(permit));
            state = lock(&self.state);
        }
        if state.waiters.is_empty() {
            state.limit = state.max_limit;
        }
    }
}

/// A future that holds a position in a [`Queue`] and resolves to a permit. Dropping it leaves the queue.
#[derive(Debug)]
#[must_use = "dropping it leaves the queue"]
pub struct Turn {
    queue: Arc<Queue>,
    key: (u64, u64),
    permit: oneshot::Receiver<Permit>,
}

impl Turn {
    /// Waits for a permit, without deadlocking if none of the permit holders is being polled. If no holder
    /// makes progress for a second, one waiter gets an extra permit above the limit.
    pub async fn unless_stalled(mut self) -> Permit {
        loop {
            let progress = lock(&self.queue.state).progress;
            if let Either::Left((permit, _)) = select(&mut self, sleep(MAX_STALL)).await {
                return permit;
            }
            let mut state = lock(&self.queue.state);
            if state.progress == progress {
                return self.queue.permit(&mut state);
            }
        }
    }

    /// Returns true if this waiter has not been granted a permit yet.
    pub fn is_waiting(&self) -> bool {
        lock(&self.queue.state).waiters.contains_key(&self.key)
    }
}

impl Future for Turn {
    type Output = Permit;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Permit> {
        let permit = self.permit.poll_unpin(cx);
        permit.map(|permit| permit.expect("a waiter is removed only to get a permit"))
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        let waiter = lock(&self.queue.state).waiters.remove(&self.key);
        drop(waiter);
    }
}

/// A permit from a [`Queue`]. Dropping it admits the next waiter.
#[derive(Debug)]
pub struct Permit {
    queue: Arc<Queue>,
    is_inline: bool,
}

impl Permit {
    /// Returns true if this permit came from `queue`.
    pub fn is_of(&self, queue: &Arc<Queue>) -> bool {
        Arc::ptr_eq(&self.queue, queue)
    }

    /// Reports that the permit's holder is making progress. See [`Turn::unless_stalled`].
    pub fn note_progress(&self) {
        lock(&self.queue.state).progress += 1;
    }

    /// Reports that the holder obtained the limited resource, such as a socket. If [`requeue`](Self::requeue)
    /// has lowered the limit, this raises it by one.
    pub fn note_success(&self) {
        let mut state = lock(&self.queue.state);
        state.limit = state.limit.max(state.running).saturating_add(1).min(state.max_limit);
        self.queue.admit(state);
    }

    /// Lowers the limit and rejoins the queue. Call this when the resource, such as file descriptors, ran out
    /// before the limit was reached. Returns `None` if there is no other permit holder to wait for.
    pub fn requeue(self, order: u64) -> Option<Turn> {
        let mut state = lock(&self.queue.state);
        let others = state.running - 1;
        if others == 0 {
            return None;
        }
        state.limit = state.limit.min(others - others / 8);
        Some(self.queue.add_waiter(&mut state, order))
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        let mut state = lock(&self.queue.state);
        state.running -= 1;
        state.inline -= usize::from(self.is_inline);
        self.queue.admit(state);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn permits_are_granted_in_order_and_skip_dropped_waiters() {
        let queue = Queue::new(1);
        let mut permit = queue.join(9).now_or_never().unwrap();
        let [third, left, first, second] = [5, 1, 2, 2].map(|order| queue.join(order));
        drop(left);
        for mut turn in [first, second, third] {
            assert!((&mut turn).now_or_never().is_none());
            drop(permit);
            permit = turn.now_or_never().unwrap();
        }
    }

    #[test]
    fn a_permit_that_was_never_collected_is_passed_on() {
        let queue = Queue::new(1);
        let uncollected = queue.join(0);
        let next = queue.join(1);
        drop(uncollected);
        assert!(next.now_or_never().is_some());
    }

    #[test]
    fn inline_work_leaves_an_eighth_of_the_permits_to_tasks() {
        for (limit, max_inline) in [(1, 0), (2, 1), (8, 7), (256, 224)] {
            let queue = Queue::new(limit);
            let inline: Vec<_> = std::iter::from_fn(|| queue.try_inline()).collect();
            assert_eq!(inline.len(), max_inline);
            assert!(!queue.join(0).is_waiting());
        }
    }

    #[test]
    fn an_inline_permit_can_be_taken_again_after_release() {
        let queue = Queue::new(2);
        let inline = queue.try_inline().unwrap();
        assert_eq!(queue.available(), 1);
        drop(inline);
        assert_eq!(queue.available(), 2);
        assert!(queue.try_inline().is_some());
    }

    #[test]
    fn a_permit_knows_its_queue() {
        let queues = [Queue::new(1), Queue::new(1)];
        let permit = queues[0].join(0).now_or_never().unwrap();
        assert_eq!(queues.each_ref().map(|queue| permit.is_of(queue)), [true, false]);
    }

    #[test]
    fn a_dropped_waiter_is_removed_from_the_queue() {
        let queue = Queue::new(0);
        drop(queue.join(0));
        assert!(lock(&queue.state).waiters.is_empty());
    }

    #[test]
    fn raising_the_limit_admits_waiters() {
        let queue = Queue::new(1);
        let turns = [0, 1, 2].map(|order| queue.join(order));
        queue.set_limit(2);
        assert_eq!(turns.each_ref().map(Turn::is_waiting), [false, false, true]);
    }

    #[test]
    fn running_out_lowers_the_limit_to_seven_eighths_of_the_other_holders() {
        let queue = Queue::new(100);
        let mut permits: Vec<_> = (0..17).map(|_| queue.join(0).now_or_never().unwrap()).collect();
        let turn = permits.pop().unwrap().requeue(0).unwrap();
        permits.truncate(14);
        assert!(turn.is_waiting());
        permits.pop();
        assert!(!turn.is_waiting());
    }

    #[test]
    fn a_lowered_limit_recovers_while_others_keep_waiting() {
        let queue = Queue::new(10);
        let take = || queue.join(0).now_or_never().unwrap();
        let long_lived = take();
        let mut waiting = vec![take().requeue(0).unwrap()];
        waiting.extend((0..20).map(|_| queue.join(0)));
        for _ in 0..20 {
            long_lived.note_success();
        }
        assert_eq!(waiting.iter().filter(|turn| !turn.is_waiting()).count(), 9);
    }

    #[test]
    fn a_requeued_holder_waits_for_another_and_the_limit_then_recovers() {
        let queue = Queue::new(10);
        let take = || queue.join(0).now_or_never().unwrap();
        let other = take();
        let turn = take().requeue(0).unwrap();
        assert!(turn.is_waiting());
        drop(other);
        assert!(turn.now_or_never().unwrap().requeue(0).is_none());
        let permits = [(); 10].map(|()| take());
        assert!(queue.join(0).is_waiting());
        drop(permits);
    }
}
