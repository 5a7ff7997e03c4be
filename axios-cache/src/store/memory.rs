//! The store in memory.

use std::collections::{HashMap, HashSet};
use std::sync::Mutex;

use axios_core::{ByteStream, Bytes, Result};
use lru::LruCache;

use super::{CacheStore, too_large};
use crate::lock;

/// About what a value's keys and its places in the maps take.
const OVERHEAD: u64 = 400;

pub(crate) struct MemoryStore {
    limit: u64,
    values: Mutex<Values>,
}

struct Values {
    /// By `group/name`.
    lru: LruCache<String, Bytes>,
    /// The keys in each group.
    groups: HashMap<String, HashSet<String>>,
    size: u64,
}

fn key(group: &str, name: &str) -> String {
    [group, name].join("/")
}

fn cost(value: &[u8]) -> u64 {
    value.len() as u64 + OVERHEAD
}

impl Values {
    fn new() -> Self {
        Self { lru: LruCache::unbounded(), groups: HashMap::new(), size: 0 }
    }

    fn insert(&mut self, group: &str, name: &str, value: Bytes) {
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

#[cfg_attr(not(target_arch = "wasm32"), async_trait::async_trait)]
#[cfg_attr(target_arch = "wasm32", async_trait::async_trait(?Send))]
impl CacheStore for MemoryStore {
    async fn get(&self, group: &str, name: &str) -> Result<Option<ByteStream>> {
        let mut values = lock(&self.values);
        let value = values.lru.get(&key(group, name)).cloned();
        Ok(value.map(ByteStream::from))
    }

    async fn put(&self, group: &str, name: &str, mut value: ByteStream) -> Result<()> {
        let mut whole = Vec::new();
        while let Some(chunk) = value.chunk().await? {
            if cost(&whole) + chunk.len() as u64 > self.limit {
                return Err(too_large());
            }
            whole.extend_from_slice(&chunk);
        }
        let whole = whole.into_boxed_slice().into();
        let mut values = lock(&self.values);
        values.insert(group, name, whole);
        values.shrink_to(self.limit);
        Ok(())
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
        *lock(&self.values) = Values::new();
        Ok(())
    }
}
