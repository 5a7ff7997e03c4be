//! The `CacheStore` trait, and the built-in memory and disk stores.

#[cfg(not(target_arch = "wasm32"))]
mod disk;
mod memory;

use axios_core::{ByteStream, Error, ErrorKind, MaybeSend, MaybeSync, Result};

#[cfg(not(target_arch = "wasm32"))]
pub(crate) use disk::DiskStore;
pub(crate) use memory::MemoryStore;

/// The storage behind a [`Cache`](crate::Cache). Each value has a group and a name. A group holds the
/// values for one URL, and maps well to a Redis hash.
///
/// Groups and names are short, and contain only letters, digits and `-`. A store may evict any value at any
/// time, and should do so when it is full. The cache treats a store error as a miss.
///
/// Implement it with `#[async_trait]`, or on wasm32 with `#[async_trait(?Send)]`.
#[cfg_attr(not(target_arch = "wasm32"), async_trait::async_trait)]
#[cfg_attr(target_arch = "wasm32", async_trait::async_trait(?Send))]
pub trait CacheStore: MaybeSend + MaybeSync + 'static {
    /// Returns the complete value that was last stored under this group and name, or `None` if there is
    /// none.
    async fn get(&self, group: &str, name: &str) -> Result<Option<ByteStream>>;

    /// Replaces a value atomically, once the `value` stream has ended. If the stream fails or this future is
    /// dropped, the new value must not become visible, even in part. To reject a value that is too large,
    /// return without reading the rest of the stream.
    async fn put(&self, group: &str, name: &str, value: ByteStream) -> Result<()>;

    /// Removes every value of a group.
    async fn remove(&self, group: &str) -> Result<()>;

    /// Removes every value in the store.
    async fn clear(&self) -> Result<()>;
}

/// Returns how many bytes the stored values may use while `incoming` bytes of new values are being written,
/// or `None` if `incoming` alone exceeds the limit.
///
/// A write might never finish, and should not empty the cache. So stored and incoming values together are
/// allowed to exceed the limit by 40%. An endless body is rejected once it alone exceeds the limit, and by
/// then it has evicted at most 60% of the cache.
fn space_for_stored(incoming: u64, limit: u64) -> Option<u64> {
    Some(limit.checked_sub(incoming)?.saturating_add(limit / 5 * 2))
}

fn no_room() -> Error {
    Error::new(ErrorKind::ResponseTooLarge, "the cache has no room for the value")
}
