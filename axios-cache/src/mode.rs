//! What a request asks of the cache, and what the cache did.

use axios_core::adapter::Reply;

/// How a request uses the cache. Set it with `.extension(..)`, on a request or a client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CacheMode {
    /// As the headers say.
    #[default]
    Normal,
    /// Asks the server, and stores its answer.
    Reload,
    /// Asks the server, and stores nothing. A change such as a PUT still removes what it outdates.
    Bypass,
    /// Takes whatever is stored, however old, and otherwise asks the server.
    PreferStored,
    /// Takes whatever is stored, and otherwise gets a 504. Nothing is sent.
    OnlyStored,
}

/// Where a response came from. It is among the response's `extensions()`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CacheStatus {
    /// It was stored and fresh.
    Hit,
    /// It was stored, and the server said that it still holds.
    Revalidated,
    /// It was stored and past its lifetime, and the request or the server allowed that.
    Stale,
    /// It did not come from the store.
    Miss,
}

impl CacheStatus {
    pub(crate) fn mark(self, mut reply: Reply) -> Reply {
        reply.extensions_mut().insert(self);
        reply
    }
}
