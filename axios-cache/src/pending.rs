//! Having concurrent misses for one entry make one request.
//!
//! The first call leads, and the others wait and then look in the store again.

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

use crate::lock;
use crate::patience::wait_for_other;

/// How long a response's head is waited for, since the leader's request may hang. nginx waits as long.
const MAX_HEAD_TIME: Duration = Duration::from_secs(5);
/// How long a body is waited for, since it may be huge or endless.
const MAX_BODY_TIME: Duration = Duration::from_secs(5);
const MAX_UNSHARED: usize = 4096;

#[derive(Default)]
pub(crate) struct PendingFetches {
    flights: SingleFlight<String, ()>,
    /// The groups whose last answer was of no use to others, such as a long poll's.
    unshared: Mutex<HashSet<String>>,
    ended: Arc<AtomicU64>,
}

pub(crate) enum Role {
    Lead(Lead),
    Follow,
    Alone,
}

pub(crate) enum Outcome {
    /// Whatever the leader could store in time is there.
    Ended,
    Abandoned,
    TookTooLong,
}

impl PendingFetches {
    pub(crate) fn join(&self, group: &str, name: &str) -> Role {
        if lock(&self.unshared).contains(group) {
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

    /// Changes whenever a leader ends, after which an earlier look in the store may be outdated.
    pub(crate) fn ended(&self) -> u64 {
        self.ended.load(Ordering::SeqCst)
    }

    pub(crate) fn note_shared(&self, group: &str) {
        lock(&self.unshared).remove(group);
    }

    pub(crate) fn note_unshared(&self, group: &str) {
        let mut unshared = lock(&self.unshared);
        if unshared.len() == MAX_UNSHARED {
            unshared.clear();
        }
        unshared.insert(group.to_owned());
    }
}

/// When the last clone is dropped before the end, a follower takes over.
#[derive(Clone)]
pub(crate) struct Lead {
    leader: Arc<Leader<()>>,
    ended: Arc<AtomicU64>,
}

impl Lead {
    /// Runs a call's work, as the leader if it is one. `work` is borrowed, since each async function that took it
    /// by value would double its size.
    pub(crate) async fn run<T>(
        lead: Option<Self>,
        call: &Call<'_>,
        work: Pin<&mut impl Future<Output = T>>,
    ) -> T {
        let Some(lead) = lead else { return work.await };
        let mut work = pin!(lead.leader.run(call, work));
        // This limit stands still while the leader is queued for a rate limit.
        let limit = pin!(call.within(MAX_HEAD_TIME, pending::<Result<()>>()));
        if let Either::Left((output, _)) = select(&mut work, limit).await {
            return output;
        }
        lead.end();
        work.await
    }

    /// Keeps the followers waiting while `body` is being read, for a while.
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
