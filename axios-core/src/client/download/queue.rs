//! Limits concurrent downloads, so that a large batch does not run out of file descriptors.
//!
//! A download holds a file and a connection until it ends. The connection pool's limit does not cover that:
//! it counts a request only until its response headers arrive, so that long bodies do not block API calls.
//! Downloads therefore have separate queues.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, OnceLock, Weak};

use crate::adapter::Reply;
use crate::extend::{Call, HopLayer, NextHop};
use crate::platform::{lock, max_descriptors};
use crate::scheduler::{Permit, Queue};
use crate::{BoxFuture, Request, Result};

/// The two `Permit`s that a download needs in order to run: one under the limit on concurrent downloads per
/// host, and one under the client's overall limit. They are acquired just before its first request is sent.
#[derive(Default)]
pub(super) struct Admission(Arc<OnceLock<[Permit; 2]>>);

impl Admission {
    /// Returns the `HopLayer` that waits until the download is allowed to start. A `HopLayer` runs after the
    /// request's credentials are chosen, so even a long wait cannot change which user the download is for.
    pub(super) fn layer(&self) -> impl HopLayer {
        AwaitPermits(Arc::downgrade(&self.0))
    }

    pub(super) fn note_progress(&self) {
        self.0.get().into_iter().flatten().for_each(Permit::note_progress);
    }
}

/// The `HopLayer` that waits in the download queues until the download is allowed to start. Its reference to
/// the resulting `Permit`s is weak, since the request that holds the layer may outlive the download.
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

/// A client's download queues. Each download uses two file descriptors. Downloads from one host are limited
/// to half of the process's descriptors, and all downloads together to five eighths. That way a batch from
/// one host does not block other hosts, and descriptors remain for idle connections.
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
