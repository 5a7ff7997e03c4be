//! The `first_wins` and `latest_wins` policies, which let only one call with a given key run at a time.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::{Arc, Mutex};

use futures_util::StreamExt;

use super::{Key, Policy};
use crate::extend::Next;
use crate::platform::lock;
use crate::{ByteStream, CancelSource, CancelToken, Error, ErrorKind, Request, Response, Result};

const SUPERSEDED: &str = "superseded by a later request";

pub(super) async fn run(key: Key, request: &Request, next: Next<'_>) -> Result<Response> {
    let calls: &Arc<InFlight> = next.call().client_state();
    let claim = calls.claim(key, next.call().order())?;
    let token = claim.token.clone();
    let outcome = next.call().unless_cancelled(&token, next.run(request)).await;
    token.check()?;
    // A streamed response counts as in flight, for detecting duplicates, until its body ends.
    let hold = move |body: ByteStream| ByteStream::new(body.inspect(move |_| _ = &claim));
    Ok(outcome?.map_stream(|body| token.guard(hold(body))))
}

#[derive(Default)]
struct InFlight(Mutex<Calls>);

#[derive(Default)]
struct Calls {
    holders: BTreeMap<Key, Holder>,
    latest: LatestOrders,
    claims: u64,
}

struct Holder {
    order: u64,
    /// Uniquely identifies the `Claim` that holds the key, since two calls can have the same `order`.
    number: u64,
    source: CancelSource,
}

impl InFlight {
    fn claim(self: &Arc<Self>, key: Key, order: u64) -> Result<Claim> {
        let hash = (key.policy == Policy::LatestWins)
            .then(|| BuildHasherDefault::<DefaultHasher>::new().hash_one(&key));
        let mut calls = lock(&self.0);
        let held_by = calls.holders.get(&key).map(|holder| holder.order);
        if let Some(hash) = hash {
            let latest = calls.latest.raise(hash, order);
            if latest > order || held_by.is_some_and(|holder| holder > order) {
                return Err(Error::new(ErrorKind::Cancelled, SUPERSEDED));
            }
        } else if held_by.is_some() {
            return Err(Error::new(ErrorKind::Duplicate, "an equal request is already in flight"));
        }
        calls.claims += 1;
        let number = calls.claims;
        let source = CancelToken::source();
        let token = source.token();
        let earlier = calls.holders.insert(key.clone(), Holder { order, number, source });
        drop(calls);

        let claim = Claim { calls: self.clone(), key, number, token };
        if let Some(earlier) = earlier {
            earlier.source.cancel(SUPERSEDED);
        }
        Ok(claim)
    }
}

/// Maps each recent key's hash to the highest `order` seen for it. `order` is a sequence number that sorts
/// calls by start time. An entry is kept after its call ends, since a call that began earlier might reach
/// this layer only then. When `newer` is full, its entries replace those in `older`.
#[derive(Default)]
struct LatestOrders {
    newer: BTreeMap<u64, u64>,
    older: BTreeMap<u64, u64>,
}

impl LatestOrders {
    const KEYS: usize = 1024;

    /// Records a call's `order`, which is higher for calls that began later. Returns the highest `order` seen
    /// for the key with this `hash`.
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

/// A guard that marks a key as in use by one call. Dropping it releases the key.
struct Claim {
    calls: Arc<InFlight>,
    key: Key,
    number: u64,
    /// Cancelled when a later call takes the key.
    token: CancelToken,
}

impl Drop for Claim {
    fn drop(&mut self) {
        let mut calls = lock(&self.calls.0);
        if calls.holders.get(&self.key).is_some_and(|holder| holder.number == self.number) {
            calls.holders.remove(&self.key);
        }
    }
}
