//! Request coalescing: concurrent cache misses for one entry send only one request.
//!
//! The first call is the *leader*, and sends the request. The others are *followers*, which wait for it and
//! then check the store again.

use std::collections::HashSet;
use std::future::pending;
use std::pin::{Pin, pin};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use axios_core::layer::{Call, Leader, SingleFlight};
use axios_core::{ByteStream, Result};
use futures_util::future::{Either, select};
use futures_util::{FutureExt, StreamExt, stream};

use crate::deadline::wait_for_other;
use crate::lock;

/// How long calls wait for the response headers of another call that is fetching the same entry. There is a
/// limit because that request might hang. nginx uses the same limit.
const MAX_HEAD_TIME: Duration = Duration::from_secs(5);
/// How long calls wait for the response body of another call that is fetching the same entry. There is a
/// limit because the body might be huge or endless.
const MAX_BODY_TIME: Duration = Duration::from_secs(5);
const MAX_UNSHAREABLE: usize = 4096;

#[derive(Default)]
pub(crate) struct PendingFetches {
    flights: SingleFlight<String, ()>,
    /// The hashes of the URLs whose latest response could not be reused, as with a long poll. Concurrent
    /// requests for these URLs do not wait for each other.
    unshareable: Mutex<HashSet<String>>,
    ended: Arc<AtomicU64>,
}

pub(crate) enum Role {
    Lead(Lead),
    Follow,
    Alone,
}

pub(crate) enum Outcome {
    /// The call that was fetching the entry has finished. If it stored a response within the time limit, a
    /// new lookup will find it.
    Ended,
    Abandoned,
    TookTooLong,
}

impl PendingFetches {
    pub(crate) fn join(&self, group: &str, name: &str) -> Role {
        if lock(&self.unshareable).contains(group) {
            return Role::Alone;
        }
        match self.flights.lead(format!("{group}{name}")) {
            Some(leader) => {
                Role::Lead(Lead { leader: Arc::new(leader), ended: self.ended.clone() })
            }
            None => Role::Follow,
        }
    }

    pub(crate) async fn follow(&self, group: &str, name: &str, call: &Call<'_>) -> Outcome {
        let key = format!("{group}{name}");
        match wait_for_other(call, self.flights.follow(&key, call)).await {
            Some(Some(())) => Outcome::Ended,
            Some(None) => Outcome::Abandoned,
            None => Outcome::TookTooLong,
        }
    }

    /// Returns how many fetches that other calls could wait for have finished. If the count has changed since
    /// a store lookup, the store might now have a response that the lookup missed.
    pub(crate) fn ended(&self) -> u64 {
        self.ended.load(Ordering::SeqCst)
    }

    pub(crate) fn mark_shareable(&self, group: &str) {
        lock(&self.unshareable).remove(group);
    }

    pub(crate) fn mark_unshareable(&self, group: &str) {
        let mut unshareable = lock(&self.unshareable);
        if unshareable.len() == MAX_UNSHAREABLE {
            unshareable.clear();
        }
        unshareable.insert(group.to_owned());
    }
}

/// Held by the call that fetches an entry for all waiting calls. If every clone is dropped before `end` is
/// called, a waiting call takes over.
#[derive(Clone)]
pub(crate) struct Lead {
    leader: Arc<Leader<()>>,
    ended: Arc<AtomicU64>,
}

impl Lead {
    /// Runs `work`. If `lead` is `Some`, other calls that need the same entry wait for it. `work` is borrowed
    /// because each async function that took it by value would double the future's size.
    pub(crate) async fn run<T>(
        lead: Option<Self>,
        call: &Call<'_>,
        work: Pin<&mut impl Future<Output = T>>,
    ) -> T {
        let Some(lead) = lead else { return work.await };
        let mut work = pin!(lead.leader.run(call, work));
        // This timer is paused while the request is queued for a rate limit.
        let limit = pin!(call.within(MAX_HEAD_TIME, pending::<Result<()>>()));
        if let Either::Left((output, _)) = select(&mut work, limit).await {
            return output;
        }
        lead.end();
        work.await
    }

    /// Keeps the calls that wait for this response waiting while `body` is read, for up to `MAX_BODY_TIME`.
    pub(crate) fn watch_body(self, mut body: ByteStream, call: &Call<'_>) -> ByteStream {
        let leader = self.leader.clone();
        let mut deadline = call.adapter().alarm(MAX_BODY_TIME).fuse();
        leader.watch_body(ByteStream::new(stream::poll_fn(move |cx| {
            if deadline.poll_unpin(cx) == Poll::Ready(()) {
                self.end();
            }
            body.poll_next_unpin(cx)
        })))
    }

    pub(crate) fn end(&self) {
        self.ended.fetch_add(1, Ordering::SeqCst);
        self.leader.finish(());
    }
}
