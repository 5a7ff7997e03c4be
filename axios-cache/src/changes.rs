//! Knowing that a URL has changed, or that a later request's response has been stored, so that no
//! response from before is stored or served.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use crate::lock;

#[derive(Default)]
pub(crate) struct Changes(Mutex<HashMap<String, Weak<Watched>>>);

/// What the requests in flight for one URL share.
#[derive(Default)]
struct Watched {
    has_changed: AtomicBool,
    requests: AtomicU64,
    /// For each entry, the number of the latest request that has written it.
    writers: Mutex<HashMap<String, u64>>,
}

/// One request's view of its URL.
pub(crate) struct Watch {
    watched: Arc<Watched>,
    /// Higher for a later request.
    number: u64,
}

impl Changes {
    pub(crate) fn watch(&self, group: &str) -> Watch {
        let watched = self.watched(group);
        let number = watched.requests.fetch_add(1, Ordering::Relaxed);
        Watch { watched, number }
    }

    fn watched(&self, group: &str) -> Arc<Watched> {
        let mut groups = lock(&self.0);
        if let Some(watched) = groups.get(group).and_then(Weak::upgrade) {
            return watched;
        }
        // Only when the map would grow, so that the cost is spread over many calls.
        if groups.len() == groups.capacity() {
            groups.retain(|_, watched| watched.strong_count() > 0);
        }
        let watched = Arc::default();
        groups.insert(group.to_owned(), Arc::downgrade(&watched));
        watched
    }

    pub(crate) fn note(&self, group: &str) {
        if let Some(watched) = lock(&self.0).remove(group) {
            mark_changed(watched);
        }
    }

    pub(crate) fn note_all(&self) {
        lock(&self.0).drain().for_each(|(_, watched)| mark_changed(watched));
    }
}

fn mark_changed(watched: Weak<Watched>) {
    if let Some(watched) = watched.upgrade() {
        watched.has_changed.store(true, Ordering::SeqCst);
    }
}

impl Watch {
    /// Returns whether this request may write the entry, which no earlier one may from then on.
    pub(crate) fn claim(&self, name: &str) -> bool {
        let mut writers = lock(&self.watched.writers);
        let latest = writers.entry(name.to_owned()).or_default();
        *latest = self.number.max(*latest);
        *latest == self.number && !self.watched.has_changed.load(Ordering::SeqCst)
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
