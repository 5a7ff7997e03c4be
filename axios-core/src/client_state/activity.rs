//! The number of calls in flight, and the `on_activity` listeners that are notified of it.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use slab::Slab;

use crate::platform::lock;

type Listener = Arc<shared_dyn!(Fn(usize))>;

#[derive(Default)]
pub(crate) struct Activity {
    count: AtomicUsize,
    has_had_listener: AtomicBool,
    subscribers: Mutex<Subscribers>,
}

#[derive(Default)]
struct Subscribers {
    listeners: Slab<Listener>,
    /// Counts not yet delivered. Only one thread delivers at a time, so listeners get the counts in order
    /// without being called under the lock.
    pending: VecDeque<usize>,
    delivering: bool,
}

impl Activity {
    pub(crate) fn count(&self) -> usize {
        self.count.load(Ordering::SeqCst)
    }

    pub(crate) fn listen(&self, listener: Listener) -> usize {
        self.has_had_listener.store(true, Ordering::SeqCst);
        lock(&self.subscribers).listeners.insert(listener)
    }

    pub(crate) fn unlisten(&self, key: usize) {
        let removed = lock(&self.subscribers).listeners.try_remove(key);
        drop(removed);
    }

    #[inline]
    pub(crate) fn update_count(&self, by: isize) {
        if !self.has_had_listener.load(Ordering::SeqCst) {
            self.add(by);
            return;
        }
        let mut subscribers = lock(&self.subscribers);
        let count = self.add(by);
        subscribers.pending.push_back(count);
        if subscribers.delivering {
            return;
        }
        subscribers.delivering = true;
        while let Some(count) = subscribers.pending.pop_front() {
            let listeners: Vec<_> =
                subscribers.listeners.iter().map(|(_, listener)| listener.clone()).collect();
            drop(subscribers);
            for listener in listeners {
                // Ignore a listener's panic: this may run in a destructor, and on behalf of another thread's
                // call. The panic hook has already printed the message.
                let _ = catch_unwind(AssertUnwindSafe(|| listener(count)));
            }
            subscribers = lock(&self.subscribers);
        }
        subscribers.delivering = false;
    }

    /// Adds `by` to the number of calls in flight, and returns the new number.
    fn add(&self, by: isize) -> usize {
        let before = self.count.fetch_add(by as usize, Ordering::SeqCst);
        before.wrapping_add_signed(by)
    }
}
