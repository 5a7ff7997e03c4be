//! The in-memory store, with LRU eviction.

use std::collections::{HashMap, HashSet};
use std::mem::take;
use std::sync::Mutex;

use axios_core::{ByteStream, Bytes, Result};
use futures_util::stream;
use lru::LruCache;

use super::{CacheStore, no_room, space_for_stored};
use crate::lock;

/// The approximate bytes that each value uses for its keys, its map entries and allocator overhead.
const OVERHEAD: u64 = 1000;
/// Values are stored in pieces of this size, since one growing buffer could allocate twice its length.
const PIECE_SIZE: usize = 64 << 10;

type Pieces = Box<[Bytes]>;

pub(crate) struct MemoryStore {
    limit: u64,
    values: Mutex<Values>,
}

struct Values {
    /// The values, keyed by `group/name`.
    lru: LruCache<String, Pieces>,
    /// The keys in each group.
    groups: HashMap<String, HashSet<String>>,
    size: u64,
    /// The total size of the values that are still being written.
    incoming: u64,
}

fn key(group: &str, name: &str) -> String {
    [group, name].join("/")
}

fn cost(value: &[Bytes]) -> u64 {
    value.iter().map(|piece| piece.len() as u64).sum::<u64>() + OVERHEAD
}

impl Values {
    fn new() -> Self {
        Self { lru: LruCache::unbounded(), groups: HashMap::new(), size: 0, incoming: 0 }
    }

    fn insert(&mut self, group: &str, name: &str, value: Pieces) {
        self.size += cost(&value);
        self.groups.entry(group.to_owned()).or_default().insert(key(group, name));
        if let Some(old) = self.lru.put(key(group, name), value) {
            self.size -= cost(&old);
        }
    }

    fn shrink_to(&mut self, limit: u64) {
        while self.size > limit
            && let Some((key, value)) = self.lru.pop_lru()
        {
            self.size -= cost(&value);
            let group = key.split('/').next().unwrap_or_default();
            let Some(keys) = self.groups.get_mut(group) else { continue };
            let was_listed = keys.remove(&key);
            if was_listed && keys.is_empty() {
                self.groups.remove(group);
            }
        }
    }
}

impl MemoryStore {
    pub(crate) fn new(limit: u64) -> Self {
        Self { limit, values: Mutex::new(Values::new()) }
    }
}

/// A value that is being written, in pieces of `PIECE_SIZE` bytes. Each filled piece counts toward the
/// store's size limit until this struct is dropped.
struct Incoming<'a> {
    store: &'a MemoryStore,
    full: Vec<Bytes>,
    last: Vec<u8>,
    counted: u64,
}

impl Incoming<'_> {
    fn push(&mut self, mut bytes: &[u8]) -> Result<()> {
        while !bytes.is_empty() {
            let (fitting, rest) = bytes.split_at(bytes.len().min(PIECE_SIZE - self.last.len()));
            self.last.extend_from_slice(fitting);
            bytes = rest;
            if self.last.len() == PIECE_SIZE {
                self.count_piece()?;
                self.close_piece();
                // Allocate the next piece at its full size, since growing it would fragment the heap.
                self.last.reserve_exact(PIECE_SIZE);
            }
        }
        Ok(())
    }

    fn count_piece(&mut self) -> Result<()> {
        let mut values = lock(&self.store.values);
        let incoming = values.incoming + PIECE_SIZE as u64;
        let room = space_for_stored(incoming, self.store.limit).ok_or_else(no_room)?;
        values.shrink_to(room);
        values.incoming = incoming;
        self.counted += PIECE_SIZE as u64;
        Ok(())
    }

    fn close_piece(&mut self) {
        self.full.push(take(&mut self.last).into_boxed_slice().into());
    }

    fn store_as(mut self, group: &str, name: &str) -> Result<()> {
        self.close_piece();
        let value = take(&mut self.full).into_boxed_slice();
        if cost(&value) > self.store.limit {
            return Err(no_room());
        }
        let mut values = lock(&self.store.values);
        values.incoming -= take(&mut self.counted);
        values.insert(group, name, value);
        let room = space_for_stored(values.incoming, self.store.limit).unwrap_or_default();
        values.shrink_to(room.min(self.store.limit));
        Ok(())
    }
}

impl Drop for Incoming<'_> {
    fn drop(&mut self) {
        lock(&self.store.values).incoming -= self.counted;
    }
}

#[cfg_attr(not(target_arch = "wasm32"), async_trait::async_trait)]
#[cfg_attr(target_arch = "wasm32", async_trait::async_trait(?Send))]
impl CacheStore for MemoryStore {
    async fn get(&self, group: &str, name: &str) -> Result<Option<ByteStream>> {
        let mut values = lock(&self.values);
        Ok(values.lru.get(&key(group, name)).map(|pieces| match &**pieces {
            [whole] => whole.clone().into(),
            _ => ByteStream::new(stream::iter(pieces.clone().into_iter().map(Ok))),
        }))
    }

    async fn put(&self, group: &str, name: &str, mut value: ByteStream) -> Result<()> {
        let mut incoming = Incoming { store: self, full: Vec::new(), last: Vec::new(), counted: 0 };
        while let Some(chunk) = value.chunk().await? {
            incoming.push(&chunk)?;
        }
        incoming.store_as(group, name)
    }

    async fn remove(&self, group: &str) -> Result<()> {
        let mut values = lock(&self.values);
        for key in values.groups.remove(group).unwrap_or_default() {
            if let Some(old) = values.lru.pop(&key) {
                values.size -= cost(&old);
            }
        }
        Ok(())
    }

    async fn clear(&self) -> Result<()> {
        let mut values = lock(&self.values);
        *values = Values { incoming: values.incoming, ..Values::new() };
        Ok(())
    }
}
