//! Handles one request in the cache: the lookup, waiting for concurrent requests, and serving a stored
//! response. `fetch.rs` takes over when the server is needed.

use std::ops::Range;
use std::pin::pin;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use axios_core::adapter::{Capability, Reply, StatusText};
use axios_core::header::{
    AGE, CONTENT_LENGTH, CONTENT_RANGE, IF_MATCH, IF_UNMODIFIED_SINCE, RANGE,
};
use axios_core::layer::{Call, NextHop};
use axios_core::{ByteStream, HeaderValue, Method, Request, ResponseType, Result, StatusCode};

use crate::deadline::StoreDeadline;
use crate::held_request::HeldRequest;
use crate::lookup::{Found, Group, Lookup};
use crate::pending::{Lead, Outcome, Role};
use crate::policy::{self, Directives, Freshness, Portion, Verdict};
use crate::{Cache, CacheMode, CacheStatus, key, lock};

/// The most times that a call waits for another call to fetch the same entry. If the fetching call is
/// cancelled, another takes over and the wait restarts, so without a limit it could go on forever.
const MAX_WAITS: usize = 3;
/// The largest stored body that is read into memory at once. Without a limit, a corrupt stored length could
/// exhaust memory.
const MAX_BUFFERED: u64 = 256 << 20;

pub(crate) struct Transaction<'a> {
    pub(crate) cache: &'a Cache,
    /// The request as it will be sent, including any credentials that the layers after the cache added.
    pub(crate) request: Request,
    pub(crate) held: HeldRequest<'a>,
    pub(crate) next: NextHop<'a>,
    pub(crate) group: String,
    pub(crate) private_slot: String,
    pub(crate) directives: Directives,
    pub(crate) mode: CacheMode,
    /// The full body of the stored response that is being revalidated, opened before the request is sent.
    opened: Mutex<Option<ByteStream>>,
}

/// True once the call has received a 5xx or 408 response, which means that later attempts are retries.
#[derive(Default)]
struct HasFailed(AtomicBool);

impl<'a> Transaction<'a> {
    pub(crate) fn new(
        cache: &'a Cache,
        request: &Request,
        held: HeldRequest<'a>,
        next: NextHop<'a>,
    ) -> Self {
        let group = key::group_of_request(request);
        let private_slot = key::private_slot(request, next);
        let directives = Directives::of_request(request.headers());
        let mode = mode_of(request, next.call());
        Self {
            cache,
            request: request.clone(),
            held,
            next,
            group,
            private_slot,
            directives,
            mode,
            opened: Mutex::default(),
        }
    }

    pub(crate) async fn respond(&self) -> Result<Reply> {
        if self.can_use_store() {
            let reply = self.read().await?;
            if policy::is_failure(reply.status()) {
                self.next.call().state::<HasFailed>().0.store(true, Ordering::Relaxed);
            }
            Ok(reply)
        } else if self.must_stay_offline() {
            Ok(not_stored())
        } else if self.request.method().is_safe() {
            self.held.run(&self.request).await.map(|reply| CacheStatus::Miss.mark(reply))
        } else {
            Box::pin(self.send_and_invalidate()).await
        }
    }

    async fn read(&self) -> Result<Reply> {
        let pending = &self.cache.shared.pending;
        let mut waits = 0;
        let mut lead: Option<Lead> = None;
        let mut waited_for = None;
        loop {
            let ended = pending.ended();
            let stored = self.stored();
            let store_deadline = self.store_deadline();
            let lookup = {
                let finding = pin!(stored.find(&self.private_slot, &self.request));
                Lead::run(lead.clone(), self.next.call(), pin!(store_deadline.wait(finding))).await
            };
            let (name, found) = match lookup {
                None => {
                    // The store is too slow, so waiting for another call to write to it would not help.
                    waits = MAX_WAITS;
                    (String::new(), None)
                }
                Some(Lookup::Missing(name)) => (name, None),
                Some(Lookup::Found(found)) => match self.verdict_for(&found) {
                    Verdict::Validate => (found.name.clone(), Some(found)),
                    verdict => match self.serve(&found, status_of(verdict)).await {
                        Some(reply) if self.should_revalidate(verdict) => {
                            drop(lead);
                            return Box::pin(self.refresh(found, reply)).await;
                        }
                        Some(reply) => return Ok(reply),
                        None => (found.name.clone(), Some(Found { is_usable: false, ..found })),
                    },
                },
            };
            if self.must_stay_offline() {
                return Ok(not_stored());
            }
            if lead.is_none()
                && waits < MAX_WAITS
                && waited_for.as_ref() != Some(&name)
                && self.can_share()
            {
                match pending.join(&self.group, &name) {
                    Role::Alone => {}
                    Role::Lead(new) => {
                        lead = Some(new);
                        if pending.ended() != ended {
                            continue;
                        }
                    }
                    Role::Follow => {
                        waits += 1;
                        let following = pending.follow(&self.group, &name, self.next.call());
                        match Box::pin(following).await {
                            Outcome::Ended => waited_for = Some(name),
                            Outcome::Abandoned => waited_for = None,
                            Outcome::TookTooLong => waits = MAX_WAITS,
                        }
                        continue;
                    }
                }
            }
            return Box::pin(self.fetch(found, lead)).await;
        }
    }

    fn verdict_for(&self, found: &Found) -> Verdict {
        let freshness = self.freshness(found);
        let is_retry_of_stored_error = policy::is_failure(found.entry.head.status)
            && self.next.call().state::<HasFailed>().0.load(Ordering::Relaxed);
        match self.mode {
            _ if is_retry_of_stored_error => Verdict::Validate,
            CacheMode::Reload => Verdict::Validate,
            CacheMode::PreferStored | CacheMode::OnlyStored if freshness.is_fresh() => {
                Verdict::Fresh
            }
            CacheMode::PreferStored | CacheMode::OnlyStored => Verdict::Stale,
            _ => freshness.verdict(&self.directives, self.request.url()),
        }
    }

    fn should_revalidate(&self, verdict: Verdict) -> bool {
        verdict == Verdict::StaleWhileRevalidating && !self.must_stay_offline()
    }

    /// Builds a response from a stored entry. Returns `None` if the body has been evicted, or if the
    /// request has a `Range` that only the server can satisfy.
    pub(crate) async fn serve(&self, found: &Found, status: CacheStatus) -> Option<Reply> {
        let entry = &found.entry;
        let mut reply = Reply::new(ByteStream::empty());
        let mut headers = entry.head.headers.clone();
        let is_get = self.request.method() == Method::GET;
        let (code, range) = match policy::portion(self.request.headers(), &entry.head, entry.length)
        {
            Portion::Unchanged => (StatusCode::NOT_MODIFIED, None),
            Portion::Range(range) if is_get && !self.is_in_browser() => {
                let text = format!("bytes {}-{}/{}", range.start, range.end - 1, entry.length);
                headers.insert(CONTENT_RANGE, HeaderValue::try_from(text).ok()?);
                (StatusCode::PARTIAL_CONTENT, Some(range))
            }
            Portion::Range(_) | Portion::NeedsServer => return None,
            Portion::Whole => (entry.head.status, Some(0..entry.length)),
        };
        if let Some(range) = range
            && code != StatusCode::NO_CONTENT
        {
            headers.insert(CONTENT_LENGTH, (range.end - range.start).into());
            if is_get {
                *reply.body_mut() = self.stored_body(found, range).await?;
            }
        }
        if status != CacheStatus::Revalidated {
            headers.insert(AGE, policy::age(&entry.head, self.now()).as_secs().into());
        }
        if code == entry.head.status && !entry.reason.is_empty() {
            reply.extensions_mut().insert(StatusText::new(&entry.reason));
        }
        *reply.status_mut() = code;
        *reply.version_mut() = entry.version;
        *reply.headers_mut() = headers;
        Some(status.mark(reply))
    }

    /// Opens a stored body before the request to the server is sent, for two reasons. If the body turned out
    /// to be evicted after a 304, a second request would be needed. And if the request nearly times out, no
    /// time is left to read the stale body from the store.
    pub(crate) async fn open_body(&self, found: &Found) -> Option<()> {
        let headers = self.request.headers();
        if self.request.method() == Method::GET && !headers.contains_key(RANGE) {
            let body = self.stored_body(found, 0..found.entry.length).await?;
            *lock(&self.opened) = Some(body);
        }
        Some(())
    }

    async fn stored_body(&self, found: &Found, range: Range<u64>) -> Option<ByteStream> {
        if let Some(opened) = lock(&self.opened).take() {
            return Some(opened);
        }
        let config = self.request.config();
        let max_length = config.get_max_content_length().unwrap_or(u64::MAX).min(MAX_BUFFERED);
        let is_buffered = !config.is_stream() && !self.next.call().is_in_background();
        let max_buffered = if is_buffered { max_length } else { 0 };
        self.store_deadline().wait(self.stored().body(found, range, max_buffered)).await?
    }

    fn can_use_store(&self) -> bool {
        let request = &self.request;
        matches!(*request.method(), Method::GET | Method::HEAD)
            && request.body().length() == Some(0)
            && self.may_store()
            // Only the origin server can evaluate these preconditions.
            && ![IF_MATCH, IF_UNMODIFIED_SINCE].iter().any(|name| request.headers().contains_key(name))
    }

    pub(crate) fn may_store(&self) -> bool {
        // A browser holds a blob or a document in a JavaScript object, whose bytes the cache cannot read.
        let is_opaque = matches!(
            self.request.config().get_response_type(),
            ResponseType::Blob | ResponseType::Document
        );
        self.mode != CacheMode::Bypass && !self.directives.no_store && !is_opaque
    }

    fn must_stay_offline(&self) -> bool {
        self.mode == CacheMode::OnlyStored || self.directives.only_if_cached
    }

    /// True if this request is allowed to share one fetch with concurrent requests for the same entry.
    fn can_share(&self) -> bool {
        let headers = self.request.headers();
        self.request.method() == Method::GET
            && self.mode != CacheMode::Reload
            && !self.directives.no_cache
            && !policy::is_conditional(headers)
            && !headers.contains_key(RANGE)
            && !self.is_hedge()
    }

    pub(crate) fn freshness(&self, found: &Found) -> Freshness {
        Freshness::of(&found.entry.head, self.cache.default_lifetime, self.now())
    }

    pub(crate) fn now(&self) -> SystemTime {
        self.next.call().adapter().wall_time()
    }

    pub(crate) fn is_in_browser(&self) -> bool {
        self.next.call().adapter().has(Capability::Browser)
    }

    pub(crate) fn stored(&self) -> Group<'_> {
        Group { shared: &self.cache.shared, name: &self.group }
    }

    pub(crate) fn store_deadline(&self) -> StoreDeadline {
        StoreDeadline::of(self.next.call(), &self.request)
    }
}

fn status_of(verdict: Verdict) -> CacheStatus {
    if verdict == Verdict::Fresh { CacheStatus::Hit } else { CacheStatus::Stale }
}

/// Returns the request's cache mode. A call made by a layer, such as a token refresh, needs a new response,
/// so it bypasses the cache unless it sets a mode itself. The client's default mode applies only to the
/// user's calls.
fn mode_of(request: &Request, call: &Call<'_>) -> CacheMode {
    let mode = request.config().get_extension::<CacheMode>();
    if !call.is_from_task() {
        return mode.copied().unwrap_or_default();
    }
    let defaults = call.client().defaults();
    match (mode, defaults.get_extension()) {
        (Some(mode), Some(default)) if std::ptr::eq(mode, default) => CacheMode::Bypass,
        _ => mode.copied().unwrap_or(CacheMode::Bypass),
    }
}

/// Returns the 504 response for a cache miss under `only-if-cached` (RFC 9111, section 5.2.1.7).
fn not_stored() -> Reply {
    let mut reply = Reply::new(ByteStream::empty());
    *reply.status_mut() = StatusCode::GATEWAY_TIMEOUT;
    reply.extensions_mut().insert(StatusText::new("Not in the cache"));
    CacheStatus::Miss.mark(reply)
}
