//! The public `Cache` type, and its implementation of the `HopLayer` middleware trait.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axios_core::adapter::Reply;
use axios_core::layer::{HopLayer, NextHop};
use axios_core::observe::Event;
use axios_core::{BoxFuture, Error, ErrorKind, Request, Result};

use crate::changes::{Changes, Outdated};
use crate::held_request::{self, Signing};
use crate::pending::PendingFetches;
use crate::refresh::RunId;
use crate::store::MemoryStore;
use crate::transaction::Transaction;
use crate::{CacheStatus, CacheStore, key};

/// A private HTTP cache that follows RFC 9111. Add it to a client with `hop_layer`. Clones share one store.
///
/// Requires the `cache` feature.
///
/// A cached response is served only to requests with the same URL and credentials, unless it is marked
/// `public`. Hop layers are middleware that runs for each HTTP request, including each redirect. Those after
/// the cache might add credentials, so they run even on a cache hit. Their futures are then dropped before
/// anything is sent.
///
/// ```
/// # use axios_cache::Cache;
/// # fn example(builder: axios_core::ClientBuilder) -> axios_core::Result<axios_core::Client> {
/// builder.hop_layer(Cache::in_memory(32 << 20)).build()
/// # }
/// ```
///
/// # What is stored
///
/// - A response to a GET is stored if it has a freshness lifetime or a validator (`ETag` or `Last-Modified`),
///   once its whole body has been read.
/// - A 200 response to a POST is stored if it has an explicit lifetime and its `Content-Location` is the
///   request's URL. It is then served for GET requests.
/// - Each redirect is stored under the URL that returned it, separately from the final response.
/// - Event streams and the statuses 206, 401, 407, 412, 416, 428, 429, 431 and 511 are never stored.
/// - A compressed body that ends only when its connection closes is not stored, since the cache cannot tell
///   whether it was truncated.
/// - With Digest authentication, only `public` responses are stored.
/// - A slow response never replaces the response to a request that was sent later.
///
/// # What is served
///
/// - A stored response can also satisfy a HEAD request or your own `If-None-Match`. If its body is not
///   compressed, it can satisfy a request for a single `Range`.
/// - A server that compresses a response might add a header name to `Vary`, or a suffix such as `-gzip` to the
///   ETag. A 304 that lacks these additions still revalidates the stored response.
/// - A retry is never served a stored error response. The requests of a token refresh bypass the cache.
///
/// # Invalidation
///
/// A POST, PUT, PATCH or DELETE invalidates its URL, and the same-origin URLs in the response's `Location` and
/// `Content-Location`. Nothing is invalidated if the request was never sent, or got an error status. But if
/// the result is unknown, as after a 502, a 504, a broken connection or a dropped call, the request's URL is
/// invalidated.
///
/// If the store fails to replace or remove an outdated response, this process does not serve it again.
///
/// # Stale responses
///
/// `stale-while-revalidate` revalidates in the background, with a timeout of 60 s. Cookies from the background
/// response are saved only if the client's cookies have not changed in the meantime.
///
/// `stale-if-error` applies to network errors, the statuses 500, 502, 503 and 504, `stall_timeout` and
/// `attempt_timeout`, but not to the call's own timeout. It also applies to a body that is truncated or stalls,
/// unless the call streams the body, limits the download rate or reports download progress.
///
/// # Concurrent requests
///
/// Calls that miss on the same entry at the same time send one request. If the call that sends it is dropped
/// or is no longer polled, another takes over. The other calls wait up to 5 s for the response headers, and
/// 5 s more for the body. In total, a call waits for at most a quarter of its timeout or attempt timeout.
///
/// # Hop layers after the cache
///
/// The cache key comes from the request as later hop layers have changed it, and the cache stores the response
/// that those layers return. If such a layer adds a signature to the query, the signed URL is the key, and
/// [`remove`](Self::remove) needs that URL too. If the layer changes the path, the response is not cached.
///
/// # In a browser
///
/// Only the memory store is built in, and the browser does the revalidation. A response that the browser
/// reached through a redirect is not stored.
///
/// # Differences from a browser's cache
///
/// - `Set-Cookie` is not stored, because a cookie is a secret.
/// - Requests with different cookies share only `public` responses, because they may be from different users.
/// - For `Vary: Accept-Language`, two requests match only if they list the same languages in the same order,
///   because servers use that order to choose a language.
/// - Partial responses (206) are not stored.
#[derive(Clone)]
pub struct Cache {
    pub(crate) shared: Arc<Shared>,
    pub(crate) default_lifetime: Option<Duration>,
}

/// The state that all clones of a `Cache` share.
pub(crate) struct Shared {
    pub(crate) store: Box<dyn CacheStore>,
    /// The largest body that is passed to the store. A larger one would evict entries and still not fit.
    pub(crate) max_body_length: u64,
    pub(crate) pending: PendingFetches,
    pub(crate) changes: Changes,
    pub(crate) outdated: Outdated,
    pub(crate) run: RunId,
}

impl Shared {
    /// Removes all the stored values of one URL, whose hash is `group`. Lookups for the URL are misses until
    /// the removal succeeds.
    pub(crate) async fn remove(&self, group: &str) -> Result<()> {
        self.outdated.add(group);
        self.store.remove(group).await?;
        self.outdated.remove(group);
        Ok(())
    }
}

impl Cache {
    /// Creates a cache that uses a custom [`CacheStore`].
    pub fn new(store: impl CacheStore) -> Self {
        Self::with_limit(store, u64::MAX)
    }

    fn with_limit(store: impl CacheStore, max_body_length: u64) -> Self {
        let shared = Arc::new(Shared {
            store: Box::new(store),
            max_body_length,
            pending: PendingFetches::default(),
            changes: Changes::default(),
            outdated: Outdated::default(),
            run: RunId::new(),
        });
        Self { shared, default_lifetime: None }
    }

    /// Creates an in-memory cache of up to `bytes` bytes. When it is full, it evicts the least recently
    /// used entries.
    ///
    /// Each entry counts as its size plus about 1,000 bytes. Bodies that are still downloading can use
    /// an extra 40% of `bytes`, on top of the limit. If they need more, stored entries are evicted. Once the
    /// downloading bodies alone total `bytes`, further bodies are not stored.
    pub fn in_memory(bytes: u64) -> Self {
        Self::with_limit(MemoryStore::new(bytes), bytes)
    }

    /// Creates a cache of up to `bytes` bytes in a folder, which several processes may share. When it is
    /// full, it evicts the least recently used entries. This function blocks while it creates the folder.
    ///
    /// Sizes are counted in whole blocks of 4 KiB, plus one block for each URL's folder. Bodies that are
    /// still downloading may exceed the limit as described for [`in_memory`](Self::in_memory).
    ///
    /// Each file's checksum is verified before its first byte is used, so a large body is read twice. At
    /// most 128 large bodies are open for reading, and 128 for writing. When 128 are open for reading, a
    /// further stored body is read into memory if it is at most 4 MiB, and is otherwise a cache miss.
    ///
    /// # Errors
    /// If the folder cannot be created. Later disk errors only cause cache misses.
    #[cfg(not(target_arch = "wasm32"))]
    pub fn on_disk(folder: impl AsRef<std::path::Path>, bytes: u64) -> Result<Self> {
        let store = crate::store::DiskStore::open(folder.as_ref(), bytes)?;
        Ok(Self::with_limit(store, bytes))
    }

    /// Sets how long a 200, 203 or 204 response stays fresh if it has neither `max-age` nor `Expires`. A
    /// server's `no-store` and `no-cache` still apply.
    #[must_use]
    pub fn default_lifetime(self, lifetime: Duration) -> Self {
        Self { default_lifetime: Some(lifetime), ..self }
    }

    /// Removes the cached responses for a URL, for all users. The URL must be absolute and include its
    /// query.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(cache: axios_cache::Cache) -> axios::Result<()> {
    /// cache.remove("https://api.example.com/users?page=1").await?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// If the URL is not absolute, or the store fails.
    pub async fn remove(&self, url: impl AsRef<str>) -> Result<()> {
        let Some(url) = url::Url::parse(url.as_ref()).ok().filter(url::Url::has_host) else {
            let message = "removing from the cache needs an absolute URL, as get_uri() gives it";
            return Err(Error::new(ErrorKind::InvalidUrl, message));
        };
        let authority = &url[url::Position::BeforeHost..url::Position::AfterPort];
        let target = &url[url::Position::BeforePath..url::Position::AfterQuery];
        let group = key::group_of_parts(url.scheme(), authority, target);
        self.invalidate(&group).await?;
        self.invalidate(&key::of_any_replica(&group)).await
    }

    /// Removes all cached responses.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn clear(&self) -> Result<()> {
        self.shared.changes.invalidate_all();
        self.shared.store.clear().await
    }

    /// Removes all the stored values of one URL, whose hash is `group`. Also stops that URL's requests in
    /// flight from storing their responses.
    pub(crate) async fn invalidate(&self, group: &str) -> Result<()> {
        self.shared.changes.invalidate(group);
        self.shared.remove(group).await
    }
}

impl HopLayer for Cache {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        if request.config().get_upgrade().is_some() {
            return next.run(request);
        }
        if next.is_deferred() {
            return Box::pin(held_request::hold(self, request, next));
        }
        Box::pin(async move {
            match held_request::sign(self, request, next).await {
                Signing::Signed(signed, held) => {
                    let reply = Transaction::new(self, &signed, held, next).respond().await?;
                    if reply
                        .extensions()
                        .get::<CacheStatus>()
                        .is_some_and(|status| *status != CacheStatus::Miss)
                    {
                        request.config().report(Event::CacheHit(request));
                    }
                    Ok(reply)
                }
                Signing::NotHeld(outcome) => outcome.map(|reply| CacheStatus::Miss.mark(reply)),
            }
        })
    }
}

impl fmt::Debug for Cache {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cache")
            .field("default_lifetime", &self.default_lifetime)
            .finish_non_exhaustive()
    }
}
