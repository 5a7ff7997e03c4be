//! Detects whether a `SingleFlight` leader (the call that does work which other calls, its followers, wait
//! for) is merely slow, or is no longer polled.
//!
//! The leader's work is polled with our own waker, so we know when it has been woken. Only then does a
//! follower start a timer. A leader that has been woken but is not polled in time has been abandoned by
//! its caller.

use std::mem::take;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Wake, Waker};
use std::time::Duration;

use futures_channel::oneshot;
use futures_util::future::{FutureExt, Shared};

use crate::adapter::Adapter;
use crate::platform::{lock, yield_once};

/// How soon a leader (the call doing the shared work) must be polled after it is woken, before a waiting
/// call replaces it. The delay might be due only to a busy executor, so this grace period doubles after
/// each replacement.
const FIRST_GRACE: Duration = Duration::from_millis(50);
const MAX_DOUBLINGS: u32 = 7;
/// The leader's time limit for being polled grows by one grace period per `FOLLOWERS_PER_GRACE` waiting
/// calls, since waking those calls keeps the executor busy.
const FOLLOWERS_PER_GRACE: usize = 500;

#[derive(Default)]
pub(super) struct Heartbeat {
    /// How many times a waiting call has taken over this work from a call that was no longer polled.
    takeovers: u32,
    status: Mutex<LeaderStatus>,
}

#[derive(Default)]
struct LeaderStatus {
    /// True once another call is allowed to take over the leader's work. Followers must then stop watching
    /// this leader, even if it is polled again, since it can be dropped without notifying them.
    is_replaced: bool,
    polls: u64,
    is_being_polled: bool,
    /// True while the leader's work is waiting to be woken. Otherwise the work is ready, and only needs
    /// its caller to poll it.
    is_asleep: bool,
    /// True while the leader's timeout is paused, for example in a rate limit's queue.
    is_queued: bool,
    waker: Option<Waker>,
    on_woken: Notifier,
    on_queue_change: Notifier,
}

impl Heartbeat {
    /// Creates the heartbeat for the leader that replaces this one.
    pub(super) fn successor(&self) -> Self {
        Self { takeovers: self.takeovers + 1, ..Self::default() }
    }

    /// Marks the leader as replaced, and wakes its followers.
    pub(super) fn release_followers(&self) {
        lock(&self.status).is_replaced = true;
        self.set_queued(false);
        self.mark_woken();
    }

    /// Polls the leader's work.
    pub(super) fn beat<T>(
        self: &Arc<Self>,
        cx: &mut Context<'_>,
        work: impl FnOnce(&mut Context<'_>) -> Poll<T>,
    ) -> Poll<T> {
        let waker = cx.waker().clone();
        let mut status = lock(&self.status);
        // This function has been re-entered: the future that it is polling has polled a body from
        // `watch_body`. `cx` then holds this `Heartbeat`'s waker, which must not replace the stored task waker.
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
            self.mark_woken();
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

    /// Returns whether the leader is queued, and a future that resolves when that changes.
    pub(super) fn is_queued(&self) -> (bool, Notified) {
        let mut status = lock(&self.status);
        (status.is_queued, status.on_queue_change.subscribe())
    }

    /// Resolves once the leader is no longer being polled.
    pub(super) async fn stopped(self: &Arc<Self>, clock: &dyn Adapter) {
        let grace = FIRST_GRACE * (1 << self.takeovers.min(MAX_DOUBLINGS));
        // Wake the leader to see whether it gets polled. Its caller might have stopped polling it long ago,
        // in which case nothing else might ever wake it.
        let mut polls = self.wake_leader();
        loop {
            // Each follower holds one `Arc`, so the strong count estimates the number of followers.
            let extra_graces = Arc::strong_count(self) / FOLLOWERS_PER_GRACE;
            clock.alarm(grace * (1 + extra_graces as u32)).await;
            // A timer may fire ahead of a long queue of ready tasks. Yielding lets a leader in that queue
            // run first.
            yield_once().await;
            let (is_stuck, on_woken) = {
                let mut status = lock(&self.status);
                let on_woken = status.is_asleep.then(|| status.on_woken.subscribe());
                (status.is_replaced || status.polls == polls, on_woken)
            };
            if is_stuck {
                return;
            }
            if let Some(on_woken) = on_woken {
                let _ = on_woken.await;
            }
            polls = self.wake_leader();
        }
    }

    /// Wakes the leader's task, and returns how many times the leader had been polled before.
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

    fn mark_woken(&self) {
        let mut status = lock(&self.status);
        status.is_asleep = false;
        let notifier = take(&mut status.on_woken);
        drop(status);
        drop(notifier);
    }
}

impl Wake for Heartbeat {
    fn wake(self: Arc<Self>) {
        self.wake_leader();
        self.mark_woken();
    }
}

type Notified = Shared<oneshot::Receiver<()>>;

/// A one-time notification. Dropping a `Notifier` wakes its subscribers, so drop it outside the lock.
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
