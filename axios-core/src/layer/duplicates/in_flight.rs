//! Which of a client's calls leads for each key.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use futures_channel::oneshot;

use super::Policy;
use crate::extend::Fingerprint;
use crate::layer::queued::Queued;
use crate::platform::lock;
use crate::{CancelSource, CancelToken, Response, Result};

pub(super) const SUPERSEDED: &str = "superseded by a later request";

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Key {
    pub(super) policy: Policy,
    pub(super) parts: Vec<Bytes>,
    pub(super) fingerprint: Option<Fingerprint>,
}

#[derive(Default)]
pub(super) struct InFlight(Mutex<Calls>);

#[derive(Default)]
struct Calls {
    leaders: BTreeMap<Key, Leader>,
    latest: Latest,
}

struct Leader {
    order: u64,
    source: CancelSource,
    queued: Arc<Queued>,
    followers: Vec<oneshot::Sender<Result<Response>>>,
}

/// What a call is to do about the others with its key.
pub(super) enum Claim {
    Lead(Lead),
    Follow(oneshot::Receiver<Result<Response>>, Arc<Queued>),
    /// An equal call is in flight, and the first wins.
    Refused,
    /// An equal call began later, and the latest wins.
    Superseded,
}

impl InFlight {
    pub(super) fn claim(self: &Arc<Self>, key: &Key, order: u64) -> Claim {
        let hash = (key.policy == Policy::LatestWins)
            .then(|| BuildHasherDefault::<DefaultHasher>::new().hash_one(key));
        let mut calls = lock(&self.0);
        let is_late = hash.is_some_and(|hash| calls.latest.raise(hash, order) > order);
        match (key.policy, calls.leaders.get_mut(key)) {
            _ if is_late => return Claim::Superseded,
            (Policy::LatestWins, Some(leader)) if leader.order > order => return Claim::Superseded,
            (Policy::FirstWins, Some(_)) => return Claim::Refused,
            (Policy::Share, Some(leader)) => {
                return Claim::Follow(leader.add_follower(), leader.queued.clone());
            }
            _ => {}
        }
        let (source, queued) = (CancelToken::source(), Arc::<Queued>::default());
        let leader =
            Leader { order, source: source.clone(), queued: queued.clone(), followers: Vec::new() };
        let earlier = calls.leaders.insert(key.clone(), leader);
        drop(calls);
        let lead = Lead { calls: self.clone(), key: key.clone(), source, queued };
        if let Some(earlier) = earlier {
            earlier.source.cancel(SUPERSEDED);
        }
        Claim::Lead(lead)
    }
}

impl Leader {
    fn add_follower(&mut self) -> oneshot::Receiver<Result<Response>> {
        if self.followers.len().is_power_of_two() {
            self.followers.retain(|earlier| !earlier.is_canceled());
        }
        let (follower, answer) = oneshot::channel();
        self.followers.push(follower);
        answer
    }
}

/// The order of the latest call for the hash of each recent key, since that call may have ended
/// by the time that an earlier one gets here. The older half is forgotten as the newer one fills.
#[derive(Default)]
struct Latest {
    newer: BTreeMap<u64, u64>,
    older: BTreeMap<u64, u64>,
}

impl Latest {
    const KEYS: usize = 1024;

    /// Notes a call, and gives the order of the latest.
    fn raise(&mut self, hash: u64, order: u64) -> u64 {
        let known = self.newer.get(&hash).or(self.older.get(&hash));
        let latest = known.map_or(order, |&known| known.max(order));
        if self.newer.len() == Self::KEYS {
            self.older = std::mem::take(&mut self.newer);
        }
        self.newer.insert(hash, latest);
        latest
    }
}

/// A call's hold on its key, given up however the call ends.
pub(super) struct Lead {
    calls: Arc<InFlight>,
    key: Key,
    source: CancelSource,
    pub(super) queued: Arc<Queued>,
}

impl Lead {
    /// Cancelled when a later call takes the key.
    pub(super) fn token(&self) -> CancelToken {
        self.source.token()
    }

    pub(super) fn answer(self, outcome: &Result<Response>) {
        for follower in self.resign().into_iter().flat_map(|leader| leader.followers) {
            let _ = follower.send(outcome.clone());
        }
    }

    fn resign(&self) -> Option<Leader> {
        let mut calls = lock(&self.calls.0);
        let holds = calls.leaders.get(&self.key)?.source.is(&self.source);
        if holds { calls.leaders.remove(&self.key) } else { None }
    }
}

impl Drop for Lead {
    fn drop(&mut self) {
        self.resign();
    }
}
