//! Keeping a batch of downloads within the process's descriptors.
//!
//! A download holds a file and a connection until it ends. The pool's limit ends with the head, so
//! that long bodies keep no API call waiting, and so downloads have a queue of their own.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, OnceLock, Weak};
use std::time::{Duration, Instant};

use futures_channel::oneshot;
use futures_util::future::{Either, select};
use http::uri::Authority;

use crate::adapter::Reply;
use crate::extend::{Call, HopLayer, NextHop};
use crate::platform::{self, lock};
use crate::{BoxFuture, Request, Result};

/// Two that a download holds, and two that it leaves to the rest of the program.
const DESCRIPTORS_PER_DOWNLOAD: usize = 4;
/// Those that have a turn may no longer be polled. After this long without progress, one more may go.
const MAX_STALL: Duration = Duration::from_secs(1);

/// A download's right to run, which it gets as its first request leaves.
#[derive(Default)]
pub(super) struct Admission(Arc<OnceLock<Turn>>);

impl Admission {
    /// The hop layer that waits. There the download's user is already fixed.
    pub(super) fn gate(&self) -> impl HopLayer {
        Gate(Arc::downgrade(&self.0))
    }

    pub(super) fn note_progress(&self) {
        if let Some(Turn(queue)) = self.0.get() {
            lock(&queue.state).last_progress = Instant::now();
        }
    }
}

/// Its hold is weak, since a request may be kept long after its download.
struct Gate(Weak<OnceLock<Turn>>);

impl Gate {
    async fn admit(&self, request: &Request, call: &Call<'_>) {
        if let Some(admission) = self.0.upgrade()
            && admission.get().is_none()
        {
            let queue = call.family_state::<Queues>().of(request.url().authority());
            let turn = call.outside_timeout(queue.take_turn()).await;
            admission.get_or_init(|| turn);
        }
    }
}

impl HopLayer for Gate {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(next.run_after(self.admit(request, next.call()), request))
    }
}

/// One for each host, so that a batch from one keeps no other's download waiting.
#[derive(Default)]
struct Queues(Mutex<Vec<(Option<Authority>, Weak<Queue>)>>);

impl Queues {
    fn of(&self, host: Option<&Authority>) -> Arc<Queue> {
        let mut queues = lock(&self.0);
        queues.retain(|(_, queue)| queue.strong_count() > 0);
        let own = queues.iter().filter(|(known, _)| known.as_ref() == host);
        if let Some(queue) = own.map(|(_, queue)| queue).find_map(Weak::upgrade) {
            return queue;
        }
        let state = State { running: 0, waiters: VecDeque::new(), last_progress: Instant::now() };
        let max_running = (platform::max_descriptors() / DESCRIPTORS_PER_DOWNLOAD).max(1);
        let queue = Arc::new(Queue { max_running, state: Mutex::new(state) });
        queues.push((host.cloned(), Arc::downgrade(&queue)));
        queue
    }
}

struct Queue {
    max_running: usize,
    state: Mutex<State>,
}

struct State {
    running: usize,
    waiters: VecDeque<oneshot::Sender<Turn>>,
    /// When a download last began or wrote.
    last_progress: Instant,
}

impl Queue {
    async fn take_turn(self: Arc<Self>) -> Turn {
        let (waiter, mut called) = oneshot::channel();
        {
            let mut state = lock(&self.state);
            if state.running < self.max_running {
                return self.begin(&mut state);
            }
            state.waiters.push_back(waiter);
        }
        loop {
            let stall = platform::sleep(MAX_STALL);
            if let Either::Left((turn, _)) = select(&mut called, stall).await {
                return turn.expect("a waiter leaves the queue only with a turn");
            }
            let mut state = lock(&self.state);
            if state.last_progress.elapsed() >= MAX_STALL {
                return self.begin(&mut state);
            }
        }
    }

    fn begin(self: &Arc<Self>, state: &mut State) -> Turn {
        state.running += 1;
        state.last_progress = Instant::now();
        Turn(self.clone())
    }
}

/// Dropping it lets the next download go.
struct Turn(Arc<Queue>);

impl Drop for Turn {
    fn drop(&mut self) {
        let Self(queue) = self;
        let mut state = lock(&queue.state);
        state.running -= 1;
        while state.running < queue.max_running
            && let Some(waiter) = state.waiters.pop_front()
        {
            if !waiter.is_canceled() {
                let turn = queue.begin(&mut state);
                drop(state);
                // If the waiter has only just gone, this drops the turn, and so passes it on.
                drop(waiter.send(turn));
                return;
            }
        }
    }
}
