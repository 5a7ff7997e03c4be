//! The count of calls in flight, and those who listen to it.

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
    heard: AtomicBool,
    audience: Mutex<Audience>,
}

#[derive(Default)]
struct Audience {
    listeners: Slab<Listener>,
    /// One thread at a time delivers these, so listeners hear counts in order, outside the lock.
    untold: VecDeque<usize>,
    delivering: bool,
}

impl Activity {
    pub(crate) fn count(&self) -> usize {
        self.count.load(Ordering::SeqCst)
    }

    pub(crate) fn listen(&self, listener: Listener) -> usize {
        self.heard.store(true, Ordering::SeqCst);
        lock(&self.audience).listeners.insert(listener)
    }

    pub(crate) fn unlisten(&self, key: usize) {
        let removed = lock(&self.audience).listeners.try_remove(key);
        drop(removed);
    }

    pub(crate) fn step(&self, by: isize) {
        let step = || self.count.fetch_add(by as usize, Ordering::SeqCst).wrapping_add_signed(by);
        if !self.heard.load(Ordering::SeqCst) {
            step();
            return;
        }
        let mut audience = lock(&self.audience);
        audience.untold.push_back(step());
        if std::mem::replace(&mut audience.delivering, true) {
            return;
        }
        while let Some(count) = audience.untold.pop_front() {
            let listeners: Vec<_> =
                audience.listeners.iter().map(|(_, listener)| listener.clone()).collect();
            drop(audience);
            for listener in listeners {
                // This runs in a destructor, for any thread's call. The panic has been printed.
                let _ = catch_unwind(AssertUnwindSafe(|| listener(count)));
            }
            audience = lock(&self.audience);
        }
        audience.delivering = false;
    }
}
