//! Knowing that a URL has changed, so that no answer from before is stored or given.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, Weak};

use crate::lock;

#[derive(Default)]
pub(crate) struct Changes(Mutex<HashMap<String, Weak<AtomicBool>>>);

pub(crate) struct InvalidationFlag(Arc<AtomicBool>);

impl Changes {
    pub(crate) fn watch(&self, group: &str) -> InvalidationFlag {
        let mut watched = lock(&self.0);
        if let Some(flag) = watched.get(group).and_then(Weak::upgrade) {
            return InvalidationFlag(flag);
        }
        // Only when the map would grow, so that the cost is spread over many calls.
        if watched.len() == watched.capacity() {
            watched.retain(|_, flag| flag.strong_count() > 0);
        }
        let flag = Arc::default();
        watched.insert(group.to_owned(), Arc::downgrade(&flag));
        InvalidationFlag(flag)
    }

    pub(crate) fn note(&self, group: &str) {
        if let Some(flag) = lock(&self.0).remove(group) {
            raise(flag);
        }
    }

    pub(crate) fn note_all(&self) {
        lock(&self.0).drain().for_each(|(_, flag)| raise(flag));
    }
}

fn raise(flag: Weak<AtomicBool>) {
    if let Some(flag) = flag.upgrade() {
        flag.store(true, Ordering::SeqCst);
    }
}

impl InvalidationFlag {
    pub(crate) fn has_changed(&self) -> bool {
        self.0.load(Ordering::SeqCst)
    }
}

/// The groups whose answers are out of date, and which the store has not yet removed.
#[derive(Default)]
pub(crate) struct Outdated(Mutex<HashSet<String>>);

impl Outdated {
    /// A store may be down for good.
    const MAX_GROUPS: usize = 65_536;

    pub(crate) fn contains(&self, group: &str) -> bool {
        lock(&self.0).contains(group)
    }

    pub(crate) fn add(&self, group: &str) {
        let mut groups = lock(&self.0);
        if groups.len() < Self::MAX_GROUPS {
            groups.insert(group.to_owned());
        }
    }

    pub(crate) fn remove(&self, group: &str) {
        lock(&self.0).remove(group);
    }
}
