//! Where the cache keeps its bytes.

#[cfg(not(target_arch = "wasm32"))]
mod disk;
mod memory;

use axios_core::{ByteStream, Error, ErrorKind, MaybeSend, MaybeSync, Result};

#[cfg(not(target_arch = "wasm32"))]
pub(crate) use disk::DiskStore;
pub(crate) use memory::MemoryStore;

/// Values by name, in groups. A group stands for a URL, and suits a hash in Redis.
///
/// Groups and names are short, and hold only letters, digits and `-`. A store may forget any value
/// at any time, and should when it is full. The cache takes an error for a miss.
///
/// Implement it with `#[async_trait]`, or on wasm32 with `#[async_trait(?Send)]`.
#[cfg_attr(not(target_arch = "wasm32"), async_trait::async_trait)]
#[cfg_attr(target_arch = "wasm32", async_trait::async_trait(?Send))]
pub trait CacheStore: MaybeSend + MaybeSync + 'static {
    /// The whole of the value that was last put, if it is still there.
    async fn get(&self, group: &str, name: &str) -> Result<Option<ByteStream>>;

    /// Replaces a value in one step, once its stream has ended. If the stream fails or this future
    /// is dropped, no part of the new value may be seen. Return early to refuse a large one.
    async fn put(&self, group: &str, name: &str, value: ByteStream) -> Result<()>;

    /// Removes every value of a group.
    async fn remove(&self, group: &str) -> Result<()>;

    /// Removes everything.
    async fn clear(&self) -> Result<()>;
}

/// What the stored values may take while others of so many bytes are on their way in, or `None` if
/// those alone pass the limit.
///
/// They may never arrive, so both together may take two fifths more than the limit. An endless body
/// then leaves that much of the cache as it was.
fn room_beside(incoming: u64, limit: u64) -> Option<u64> {
    Some(limit.checked_sub(incoming)?.saturating_add(limit / 5 * 2))
}

fn no_room() -> Error {
    Error::new(ErrorKind::ResponseTooLarge, "the cache has no room for the value")
}
