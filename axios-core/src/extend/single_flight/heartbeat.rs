//! Telling a leader that is slow from one that is no longer polled.
//!
//! The leader's work is polled with a waker of ours, so we know when it could go on. A follower
//! looks at the clock only then: a leader that is due and does not run has been left by its caller.

use std::mem::take;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures_channel::oneshot;
use futures_util::future::{FutureExt, Shared};

use crate::adapter::Adapter;
use crate::platform::{lock, yield_once};

/// How long a flight's first leader has to run once it is due. That leader may only have been late on
/// a busy executor, so each successor has twice as long.
const FIRST_GRACE: Duration = Duration::from_millis(50);
const MAX_DOUBLINGS: u32 = 7;
/// Followers' own wake-ups delay the leader, so each so many of them add one more grace.
const FOLLOWERS_PER_GRACE: usize = 500;

#[derive(Default)]
pub(super) struct Heartbeat {
    /// How many leaders have been given up before this one.
    takeovers: u32,
    status: Mutex<LeaderStatus>,
}

#[derive(Default)]
struct LeaderStatus {
    /// A leader that has been replaced may be polled again, and then be dropped without a word.
    is_replaced: bool,
    polls: u64,
    is_being_polled: bool,
    /// Whether its work is waiting to be woken. Otherwise it is due, and only its caller holds it up.
    is_asleep: bool,
    /// Whether its timeout stands still, as in a rate limit's queue.
    is_queued: bool,
    waker: Option<Waker>,
    on_due: Notifier,
    on_queue_change: Notifier,
}

impl Heartbeat {
    /// The heartbeat of the next leader.
    pub(super) fn successor(&self) -> Self {
        Self { takeovers: self.takeovers + 1, ..Self::default() }
    }

    /// Wakes the followers of a leader that has been given up.
    pub(super) fn release_followers(&self) {
        lock(&self.status).is_replaced = true;
        self.set_queued(false);
        self.become_due();
    }

    /// Polls the leader's work.
    pub(super) fn beat<T>(
        self: &Arc<Self>,
        cx: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let waker = cx.waker().clone();
        let mut status = lock(&self.status);
        // Work that reads a watched body gives that our own waker, which must not replace the task's.
        if status.is_being_polled {
            drop(status);
            return work(cx);
        }
        status.is_being_polled = true;
        status.polls += 1;
        status.is_asleep = true;
        let earlier = status.waker.replace(waker);
        drop(status);
        drop(earlier);

        let polled = work(&mut Context::from_waker(&Waker::from(self.clone())));
        lock(&self.status).is_being_polled = false;
        if polled.is_ready() {
            self.become_due();
        }
        polled
    }

    pub(super) fn set_queued(&self, is_queued: bool) {
        let mut status = lock(&self.status);
        if status.is_queued != is_queued {
            status.is_queued = is_queued;
            let notifier = take(&mut status.on_queue_change);
            drop(status);
            drop(notifier);
        }
    }

    /// Whether the leader is queued, and what ends when that changes.
    pub(super) fn is_queued(&self) -> (bool, Notified) {
        let mut status = lock(&self.status);
        (status.is_queued, status.on_queue_change.subscribe())
    }

    /// Ends once the leader is no longer polled.
    pub(super) async fn stopped(self: &Arc<Self>, clock: &dyn Adapter) {
        let grace = FIRST_GRACE * (1 << self.takeovers.min(MAX_DOUBLINGS));
        // It may have been left long ago, with work that nothing will wake.
        let mut polls = self.wake_leader();
        loop {
            // Each follower holds one reference.
            let extra_graces = Arc::strong_count(self) / FOLLOWERS_PER_GRACE;
            clock.alarm(grace * (1 + extra_graces as u32)).await;
            // A timer may jump a long queue of tasks. This puts us behind a leader that is in it.
            yield_once().await;
            let (is_stuck, on_due) = {
                let mut status = lock(&self.status);
                let on_due = status.is_asleep.then(|| status.on_due.subscribe());
                (status.is_replaced || status.polls == polls, on_due)
            };
            if is_stuck {
                return;
            }
            if let Some(on_due) = on_due {
                let _ = on_due.await;
            }
            polls = self.wake_leader();
        }
    }

    /// Gives how often it had been polled before that.
    fn wake_leader(&self) -> u64 {
        let mut status = lock(&self.status);
        let polls = status.polls;
        let waker = status.waker.take();
        drop(status);
        if let Some(waker) = waker {
            waker.wake();
        }
        polls
    }

    fn become_due(&self) {
        let mut status = lock(&self.status);
        status.is_asleep = false;
        let notifier = take(&mut status.on_due);
        drop(status);
        drop(notifier);
    }
}

impl Wake for Heartbeat {
    fn wake(self: Arc<Self>) {
        self.wake_leader();
        self.become_due();
    }
}

type Notified = Shared<oneshot::Receiver<()>>;

/// Dropping it wakes its subscribers, so that is done outside the lock.
#[derive(Default)]
struct Notifier(Option<(oneshot::Sender<()>, Notified)>);

impl Notifier {
    fn subscribe(&mut self) -> Notified {
        let (_, notified) = self.0.get_or_insert_with(|| {
            let (sender, receiver) = oneshot::channel();
            (sender, receiver.shared())
        });
        notified.clone()
    }
}
