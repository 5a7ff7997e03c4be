//! Tracks the origins that are paused because they returned a 429 with `Retry-After`.

use std::collections::HashMap;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::Uri;
use http::uri::{Authority, Scheme};

use super::queue::Queue;
use crate::platform::lock;

type Origin = (Option<Scheme>, Option<Authority>);

/// One queue for each paused origin. These queues have no rate limit: they only keep a paused origin's calls
/// in order, and stop them from blocking calls to other origins.
#[derive(Default)]
pub(super) struct Pauses {
    queues: HashMap<Origin, Arc<Mutex<Queue>>>,
    /// Expired pauses are removed when `queues` reaches this size.
    prune_at: usize,
}

impl Pauses {
    pub(super) fn add(&mut self, url: &Uri, now: Duration, pause: Duration) {
        if self.queues.len() >= self.prune_at {
            self.queues.retain(|_, it| Arc::strong_count(it) > 1 || lock(it).is_paused(now));
            self.prune_at = 2 * self.queues.len() + 16;
        }
        let new = || Arc::new(Mutex::new(Queue::new(usize::MAX, Duration::ZERO)));
        let queue = self.queues.entry(origin(url)).or_insert_with(new);
        lock(queue).pause_until(now.saturating_add(pause));
    }

    pub(super) fn queue_of(&self, url: &Uri) -> Option<Arc<Mutex<Queue>>> {
        if self.queues.is_empty() {
            return None;
        }
        self.queues.get(&origin(url)).cloned()
    }

    pub(super) fn is_paused(&self, url: &Uri, now: Duration) -> bool {
        self.queue_of(url).is_some_and(|queue| lock(&queue).is_paused(now))
    }
}

fn origin(url: &Uri) -> Origin {
    (url.scheme().cloned(), url.authority().cloned())
}
