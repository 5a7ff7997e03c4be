//! One request's way through the cache, up to the point where it needs the server.

use std::sync::atomic::{AtomicBool, Ordering};
use std::time::SystemTime;

use axios_core::adapter::{Capability, Reply, StatusText};
use axios_core::header::{
    AGE, CONTENT_LENGTH, CONTENT_RANGE, IF_MATCH, IF_UNMODIFIED_SINCE, RANGE,
};
use axios_core::layer::{Call, NextHop};
use axios_core::{ByteStream, HeaderValue, Method, Request, ResponseType, Result, StatusCode};

use crate::lookup::{Found, Group, Lookup};
use crate::pending::{Lead, Outcome, Role};
use crate::policy::{self, Directives, Freshness, Portion, Verdict};
use crate::refresh::Refresh;
use crate::{Cache, CacheMode, CacheStatus, key};

/// Each wait may end with a leader that leaves, and a call must not wait through all of them.
const MAX_WAITS: usize = 3;

pub(crate) struct Transaction<'a> {
    pub(crate) cache: &'a Cache,
    pub(crate) request: &'a Request,
    pub(crate) next: NextHop<'a>,
    pub(crate) group: String,
    pub(crate) own_slot: String,
    pub(crate) asked: Directives,
    pub(crate) mode: CacheMode,
}

/// Still set if an attempt timed out while it waited. The next then makes its own request.
#[derive(Default)]
struct WasWaiting(AtomicBool);

/// Whether the call has been answered with a fault, so that this attempt is a retry.
#[derive(Default)]
struct HasFailed(AtomicBool);

impl<'a> Transaction<'a> {
    pub(crate) fn new(cache: &'a Cache, request: &'a Request, next: NextHop<'a>) -> Self {
        let group = key::group(request.url());
        let own_slot = key::own_slot(request, next);
        let asked = Directives::of_request(request.headers());
        let mode = mode_of(request, next.call());
        Self { cache, request, next, group, own_slot, asked, mode }
    }

    pub(crate) async fn answer(&self) -> Result<Reply> {
        if self.can_use_store() {
            let reply = self.read().await?;
            if policy::is_failure(reply.status()) {
                self.next.call().state::<HasFailed>().0.store(true, Ordering::Relaxed);
            }
            Ok(reply)
        } else if self.must_stay_offline() {
            Ok(not_stored())
        } else if self.request.method().is_safe() {
            self.next.run(self.request).await.map(|reply| CacheStatus::Miss.mark(reply))
        } else {
            Box::pin(self.change()).await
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
            let lookup = stored.find(&self.own_slot, self.request);
            let (name, found) = match Lead::run(lead.clone(), self.next.call(), lookup).await {
                Lookup::Missing(name) => (name, None),
                Lookup::Found(found) => match self.judge(&found) {
                    Verdict::Validate => (found.name.clone(), Some(found)),
                    verdict => match self.use_stored(&found, verdict).await {
                        Some(reply) => return Ok(reply),
                        None => (found.name, None),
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
                        waited_for = match self.wait(&name).await {
                            Outcome::Ended => Some(name),
                            Outcome::Abandoned => None,
                        };
                        waits += 1;
                        continue;
                    }
                }
            }
            return Box::pin(self.fetch(found, lead)).await;
        }
    }

    async fn wait(&self, name: &str) -> Outcome {
        let was_waiting = &self.next.call().state::<WasWaiting>().0;
        was_waiting.store(true, Ordering::Relaxed);
        let outcome = self.cache.shared.pending.follow(&self.group, name, self.next.call()).await;
        was_waiting.store(false, Ordering::Relaxed);
        outcome
    }

    fn judge(&self, found: &Found) -> Verdict {
        let freshness = self.freshness(found);
        let repeats_fault = policy::is_failure(found.entry.head.status)
            && self.next.call().state::<HasFailed>().0.load(Ordering::Relaxed);
        match self.mode {
            _ if repeats_fault => Verdict::Validate,
            CacheMode::Reload => Verdict::Validate,
            CacheMode::PreferStored | CacheMode::OnlyStored if freshness.is_fresh() => {
                Verdict::Fresh
            }
            CacheMode::PreferStored | CacheMode::OnlyStored => Verdict::Stale,
            _ => freshness.verdict(&self.asked, self.request.url()),
        }
    }

    async fn use_stored(&self, found: &Found, verdict: Verdict) -> Option<Reply> {
        let status = if verdict == Verdict::Fresh { CacheStatus::Hit } else { CacheStatus::Stale };
        let reply = self.serve(found, status).await?;
        if verdict == Verdict::StaleWhileRevalidating && !self.must_stay_offline() {
            let lead = match self.cache.shared.pending.join(&self.group, &found.name) {
                Role::Follow => return Some(reply),
                Role::Lead(lead) => Some(lead),
                Role::Alone => None,
            };
            Refresh::start(self, found.clone(), lead);
        }
        Some(reply)
    }

    /// Gives `None` if the body is gone, or the request needs what only the server can make.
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
            Portion::Range(_) | Portion::ServersChoice => return None,
            Portion::Whole => (entry.head.status, Some(0..entry.length)),
        };
        if let Some(range) = range
            && code != StatusCode::NO_CONTENT
        {
            headers.insert(CONTENT_LENGTH, (range.end - range.start).into());
            if is_get {
                *reply.body_mut() = self.stored().body(found, range).await?;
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

    fn can_use_store(&self) -> bool {
        let request = self.request;
        matches!(*request.method(), Method::GET | Method::HEAD)
            && request.body().length() == Some(0)
            && self.may_store()
            // Only the server can judge these.
            && ![IF_MATCH, IF_UNMODIFIED_SINCE].iter().any(|name| request.headers().contains_key(name))
    }

    pub(crate) fn may_store(&self) -> bool {
        // A browser keeps such a body in an object of its own.
        let is_opaque = matches!(
            self.request.config().get_response_type(),
            ResponseType::Blob | ResponseType::Document
        );
        self.mode != CacheMode::Bypass && !self.asked.no_store && !is_opaque
    }

    fn must_stay_offline(&self) -> bool {
        self.mode == CacheMode::OnlyStored || self.asked.only_if_cached
    }

    /// Whether another request's answer would do for this one, and this one's for others.
    fn can_share(&self) -> bool {
        let headers = self.request.headers();
        self.request.method() == Method::GET
            && self.mode != CacheMode::Reload
            && !self.asked.no_cache
            && !policy::is_conditional(headers)
            && !headers.contains_key(RANGE)
            && !self.next.call().state::<WasWaiting>().0.load(Ordering::Relaxed)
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

    fn stored(&self) -> Group<'_> {
        Group { store: &*self.cache.shared.store, name: &self.group }
    }
}

/// A layer's own call, such as a token refresh, is made because what it had is no good. So it does not
/// take its client's mode, which is meant for the user's calls.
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

/// Section 5.2.1.7 of RFC 9111.
fn not_stored() -> Reply {
    let mut reply = Reply::new(ByteStream::empty());
    *reply.status_mut() = StatusCode::GATEWAY_TIMEOUT;
    reply.extensions_mut().insert(StatusText::new("Not in the cache"));
    CacheStatus::Miss.mark(reply)
}
