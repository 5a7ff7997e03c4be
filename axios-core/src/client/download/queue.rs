//! Keeping a batch of downloads within the process's descriptors.
//!
//! A download holds a file and a connection until it ends. The pool's limit ends with the head, so
//! that long bodies keep no API call waiting, and so downloads have queues of their own.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use crate::adapter::Reply;
use crate::extend::{Call, HopLayer, NextHop};
use crate::platform::{lock, max_descriptors};
use crate::scheduler::{Permit, Queue};
use crate::{BoxFuture, Request, Result};

/// A download's right to run, which it gets as its first request is sent: a permit of its host's queue,
/// and one of the client's.
#[derive(Default)]
pub(super) struct Admission(Arc<OnceLock<[Permit; 2]>>);

impl Admission {
    /// The hop layer that waits. There the download's user is already fixed.
    pub(super) fn gate(&self) -> impl HopLayer {
        AwaitPermits(Arc::downgrade(&self.0))
    }

    pub(super) fn note_progress(&self) {
        self.0.get().into_iter().flatten().for_each(Permit::note_progress);
    }
}

/// Its hold is weak, since a request may be kept long after its download.
struct AwaitPermits(Weak<OnceLock<[Permit; 2]>>);

impl AwaitPermits {
    async fn admit(&self, request: &Request, call: &Call<'_>) {
        if let Some(admission) = self.0.upgrade()
            && admission.get().is_none()
        {
            let queues: &Queues = call.family_state();
            let host = request.url().authority().map_or("", |authority| authority.as_str());
            let permits = call.outside_timeout(async {
                let of_host = queues.of(host).join(call.order()).unless_stalled().await;
                let of_client = queues.all.join(call.order()).unless_stalled().await;
                [of_host, of_client]
            });
            let _ = admission.set(permits.await);
        }
    }
}

impl HopLayer for AwaitPermits {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(next.run_after(self.admit(request, next.call()), request))
    }
}

/// Each download takes two descriptors. One host's may take half of them, and all hosts' five eighths. So
/// a batch from one host keeps no other's download waiting, and idle connections still fit.
struct Queues {
    all: Arc<Queue>,
    by_host: Mutex<BTreeMap<String, Weak<Queue>>>,
}

impl Default for Queues {
    fn default() -> Self {
        let all = Queue::new((max_descriptors() / 16 * 5).max(1));
        Self { all, by_host: Mutex::default() }
    }
}

impl Queues {
    fn of(&self, host: &str) -> Arc<Queue> {
        let mut queues = lock(&self.by_host);
        if let Some(queue) = queues.get(host).and_then(Weak::upgrade) {
            return queue;
        }
        if queues.len().is_power_of_two() {
            queues.retain(|_, queue| queue.strong_count() > 0);
        }
        let queue = Queue::new((max_descriptors() / 4).max(1));
        queues.insert(host.to_owned(), Arc::downgrade(&queue));
        queue
    }
}
