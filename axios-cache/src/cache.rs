//! The cache as users hold it.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axios_core::adapter::Reply;
use axios_core::layer::{HopLayer, NextHop};
use axios_core::observe::Event;
use axios_core::{BoxFuture, Error, ErrorKind, Request, Result};

use crate::changes::{Changes, Outdated};
use crate::onward::{self, Signing};
use crate::pending::PendingFetches;
use crate::refresh::RunId;
use crate::store::MemoryStore;
use crate::transaction::Transaction;
use crate::{CacheStatus, CacheStore, key};

/// A private HTTP cache, for `hop_layer`. Clones are the same cache.
///
/// It needs the feature `cache`.
///
/// An answer goes only to requests that leave with the same URL and credentials, unless it is
/// `public`. So the hop layers after it see each request, which a hit then drops.
///
/// ```
/// # use axios_cache::Cache;
/// # fn example(builder: axios_core::ClientBuilder) -> axios_core::Result<axios_core::Client> {
/// builder.hop_layer(Cache::in_memory(32 << 20)).build()
/// # }
/// ```
#[derive(Clone)]
pub struct Cache {
    pub(crate) shared: Arc<Shared>,
    pub(crate) default_lifetime: Option<Duration>,
}

pub(crate) struct Shared {
    pub(crate) store: Box<dyn CacheStore>,
    /// No larger body is offered to the store, which would make room for it in vain.
    pub(crate) max_body_length: u64,
    pub(crate) pending: PendingFetches,
    pub(crate) changes: Changes,
    pub(crate) outdated: Outdated,
    pub(crate) run: RunId,
}

impl Shared {
    /// Until this has succeeded, the group is not read.
    pub(crate) async fn remove(&self, group: &str) -> Result<()> {
        self.outdated.add(group);
        self.store.remove(group).await?;
        self.outdated.remove(group);
        Ok(())
    }
}

impl Cache {
    /// A cache on a store of your own.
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

    /// A cache of up to so many bytes in memory. The least recently used entries make room.
    pub fn in_memory(bytes: u64) -> Self {
        Self::with_limit(MemoryStore::new(bytes), bytes)
    }

    /// A cache of up to so many bytes in a folder, which several processes may share. The least
    /// recently used entries make room. This call blocks while it makes the folder.
    ///
    /// # Errors
    /// If the folder cannot be made. Later faults of the disk are only misses.
    #[cfg(not(target_arch = "wasm32"))]
    pub fn on_disk(folder: impl AsRef<std::path::Path>, bytes: u64) -> Result<Self> {
        let store = crate::store::DiskStore::open(folder.as_ref(), bytes)?;
        Ok(Self::with_limit(store, bytes))
    }

    /// How long a 200, 203 or 204 is fresh if it has neither `max-age` nor `Expires`. A server's
    /// `no-store` and `no-cache` still hold.
    #[must_use]
    pub fn default_lifetime(self, lifetime: Duration) -> Self {
        Self { default_lifetime: Some(lifetime), ..self }
    }

    /// Removes every user's answers for an absolute URL with its query.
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
        self.forget(&group).await?;
        self.forget(&key::of_any_replica(&group)).await
    }

    /// Removes everything.
    ///
    /// # Errors
    /// If the store fails.
    pub async fn clear(&self) -> Result<()> {
        self.shared.changes.note_all();
        self.shared.store.clear().await
    }

    pub(crate) async fn forget(&self, group: &str) -> Result<()> {
        self.shared.changes.note(group);
        self.shared.remove(group).await
    }
}

impl HopLayer for Cache {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        if request.config().get_upgrade().is_some() {
            return next.run(request);
        }
        if next.is_deferred() {
            return Box::pin(onward::hold(self, request, next));
        }
        Box::pin(async move {
            match onward::sign(self, request, next).await {
                Signing::Signed(signed, onward) => {
                    let reply = Transaction::new(self, &signed, onward, next).answer().await?;
                    if reply
                        .extensions()
                        .get::<CacheStatus>()
                        .is_some_and(|status| *status != CacheStatus::Miss)
                    {
                        request.config().report(Event::CacheHit(request));
                    }
                    Ok(reply)
                }
                Signing::Answered(outcome) => outcome.map(|reply| CacheStatus::Miss.mark(reply)),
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
