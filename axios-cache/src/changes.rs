//! Tracks invalidations and the order of writes for each URL, so that an outdated response is never stored
//! or served.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use crate::lock;

/// The shared state of each URL that has requests in flight, by group (the hash of the URL).
#[derive(Default)]
pub(crate) struct Changes(Mutex<HashMap<String, Weak<Watched>>>);

/// The state that all requests in flight for one URL share.
#[derive(Default)]
struct Watched {
    has_changed: AtomicBool,
    requests: AtomicU64,
    /// For each entry's name, the sequence number of the latest request that has written the entry.
    writers: Mutex<HashMap<String, u64>>,
}

/// Lets a request check whether its response is outdated: since the request started, its URL was invalidated,
/// or a later request stored a response.
pub(crate) struct Watch {
    watched: Arc<Watched>,
    /// The request's sequence number. Later requests for the URL have higher numbers.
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
        // Remove the URLs that have no requests in flight only when the map is about to grow, which amortizes
        // the cost.
        if groups.len() == groups.capacity() {
            groups.retain(|_, watched| watched.strong_count() > 0);
        }
        let watched = Arc::default();
        groups.insert(group.to_owned(), Arc::downgrade(&watched));
        watched
    }

    pub(crate) fn invalidate(&self, group: &str) {
        if let Some(watched) = lock(&self.0).remove(group) {
            mark_changed(watched);
        }
    }

    pub(crate) fn invalidate_all(&self) {
        lock(&self.0).drain().for_each(|(_, watched)| mark_changed(watched));
    }
}

fn mark_changed(watched: Weak<Watched>) {
    if let Some(watched) = watched.upgrade() {
        watched.has_changed.store(true, Ordering::SeqCst);
    }
}

impl Watch {
    /// Returns true if this request is allowed to write the entry `name`. From then on, requests that started
    /// before this one are not.
    pub(crate) fn claim(&self, name: &str) -> bool {
        let mut writers = lock(&self.watched.writers);
        let latest = writers.entry(name.to_owned()).or_default();
        *latest = self.number.max(*latest);
        *latest == self.number && !self.watched.has_changed.load(Ordering::SeqCst)
    }
}

/// The hashes of the URLs that have been invalidated, but whose values the store has not removed yet.
#[derive(Default)]
pub(crate) struct Outdated(Mutex<HashSet<String>>);

impl Outdated {
    /// Limits the size of the set, since a store that is permanently down never removes anything.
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
