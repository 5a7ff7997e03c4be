//! One request's way through the cache, up to the point where it needs the server.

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

use crate::lookup::{Found, Group, Lookup};
use crate::onward::Onward;
use crate::patience::Patience;
use crate::pending::{Lead, Outcome, Role};
use crate::policy::{self, Directives, Freshness, Portion, Verdict};
use crate::{Cache, CacheMode, CacheStatus, key, lock};

/// Each wait may end with a leader that leaves, and a call must not wait through all of them.
const MAX_WAITS: usize = 3;
/// A damaged length must not take all memory.
const MAX_BUFFERED: u64 = 256 << 20;

pub(crate) struct Transaction<'a> {
    pub(crate) cache: &'a Cache,
    /// As it will leave.
    pub(crate) request: Request,
    pub(crate) onward: Onward<'a>,
    pub(crate) next: NextHop<'a>,
    pub(crate) group: String,
    pub(crate) own_slot: String,
    pub(crate) asked: Directives,
    pub(crate) mode: CacheMode,
    /// The whole body of the answer that is being validated.
    opened: Mutex<Option<ByteStream>>,
}

/// Whether the call has been answered with a fault, so that this attempt is a retry.
#[derive(Default)]
struct HasFailed(AtomicBool);

impl<'a> Transaction<'a> {
    pub(crate) fn new(
        cache: &'a Cache,
        request: &Request,
        onward: Onward<'a>,
        next: NextHop<'a>,
    ) -> Self {
        let group = key::group_of_request(request);
        let own_slot = key::own_slot(request, next);
        let asked = Directives::of_request(request.headers());
        let mode = mode_of(request, next.call());
        Self {
            cache,
            request: request.clone(),
            onward,
            next,
            group,
            own_slot,
            asked,
            mode,
            opened: Mutex::default(),
        }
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
            self.onward.run(&self.request).await.map(|reply| CacheStatus::Miss.mark(reply))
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
            let patience = self.patience();
            let lookup = {
                let finding = pin!(stored.find(&self.own_slot, &self.request));
                Lead::run(lead.clone(), self.next.call(), pin!(patience.wait(finding))).await
            };
            let (name, found) = match lookup {
                None => {
                    // What another call stores would be no easier to read.
                    waits = MAX_WAITS;
                    (String::new(), None)
                }
                Some(Lookup::Missing(name)) => (name, None),
                Some(Lookup::Found(found)) => match self.judge(&found) {
                    Verdict::Validate => (found.name.clone(), Some(found)),
                    verdict => match self.serve(&found, status_of(verdict)).await {
                        Some(reply) if self.is_to_renew(verdict) => {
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

    fn is_to_renew(&self, verdict: Verdict) -> bool {
        verdict == Verdict::StaleWhileRevalidating && !self.must_stay_offline()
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

    /// Opens an answer's body before the server is asked about it. Finding it gone afterwards would
    /// cost a second request, and an attempt that is timing out has no time to look.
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
        self.patience().wait(self.stored().body(found, range, max_buffered)).await?
    }

    fn can_use_store(&self) -> bool {
        let request = &self.request;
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

    pub(crate) fn patience(&self) -> Patience {
        Patience::of(self.next.call(), &self.request)
    }
}

fn status_of(verdict: Verdict) -> CacheStatus {
    if verdict == Verdict::Fresh { CacheStatus::Hit } else { CacheStatus::Stale }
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
