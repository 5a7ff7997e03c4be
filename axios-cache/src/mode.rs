//! `CacheMode`, which controls the cache for a request, and `CacheStatus`, which reports the result.

use axios_core::adapter::Reply;

/// How a request uses the cache. Set it with `.extension(..)`, on a request or a client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CacheMode {
    /// Follows the caching headers of the request and the response.
    #[default]
    Normal,
    /// Always sends the request, and stores the response.
    Reload,
    /// Always sends the request, and stores nothing. A write such as a PUT still invalidates its URL.
    Bypass,
    /// Returns the stored response, however old it is. Sends the request only if there is none.
    PreferStored,
    /// Returns the stored response, however old it is, or a 504 if there is none. Never sends the request.
    OnlyStored,
}

/// Whether a response came from the cache. Read it from the response's `extensions()`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CacheStatus {
    /// The response came from the cache, and was fresh.
    Hit,
    /// The response came from the cache, after the server confirmed it with a 304.
    Revalidated,
    /// The response came from the cache although it had expired, because the request or the server allowed
    /// that.
    Stale,
    /// The response did not come from the cache.
    Miss,
}

impl CacheStatus {
    pub(crate) fn mark(self, mut reply: Reply) -> Reply {
        reply.extensions_mut().insert(self);
        reply
    }
}
