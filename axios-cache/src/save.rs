//! Decides whether a response is stored, and under which key.

use std::pin::pin;
use std::time::Duration;

use axios_core::adapter::{FinalUrl, Reply, StatusText};
use axios_core::header::{AUTHORIZATION, CONTENT_ENCODING, CONTENT_LENGTH, TRANSFER_ENCODING};
use axios_core::http::Version;
use axios_core::{ByteStream, Bytes};
use futures_util::future::select;

use crate::entry::{Content, Entry};
use crate::lookup::Found;
use crate::pending::Lead;
use crate::policy::{self, Directives, Freshness, Head};
use crate::read_ahead::ReadAhead;
use crate::target::Target;
use crate::transaction::Transaction;
use crate::writer::{EntryKeys, Writer};
use crate::{CacheStatus, key};

impl Transaction<'_> {
    /// If the response may be cached, wraps its body so that it is stored as the caller reads it.
    pub(crate) async fn store_response(
        &self,
        mut reply: Reply,
        head: Head,
        stale: Option<&Found>,
        target: Target,
        lead: &mut Option<Lead>,
    ) -> Reply {
        // If the browser followed a redirect, this response belongs to another URL.
        let is_moved = reply
            .extensions()
            .get::<FinalUrl>()
            .is_some_and(|last| last.url() != self.request.url());
        let declared = if self.is_in_browser() { None } else { policy::declared_length(&head) };
        let is_too_large =
            declared.is_some_and(|length| length > self.cache.shared.max_body_length);
        // When a service has several servers (replicas), a redirect's `Location` might be valid only for the
        // one that sent it.
        let is_replica_specific = head.status.is_redirection() && self.request.is_for_any_replica();
        let is_uncacheable =
            is_moved || is_replica_specific || is_too_large || may_be_silently_truncated(&reply);
        let keys = if is_uncacheable { None } else { self.keys_for(&head) };
        if policy::supersedes_stored(head.status) {
            // An expired entry can stay until the new response overwrites it. An entry that still looks fresh
            // must be removed now, or it would keep being served if storing the new response fails.
            let is_replaced = |stale: &Found| {
                keys.as_ref().is_some_and(|keys| keys.name == stale.name)
                    && !self.freshness(stale).is_fresh()
            };
            if let Some(stale) = stale.filter(|stale| !is_replaced(stale)) {
                target.remove_entry(&stale.name).await;
            }
            self.record_shareability(keys.as_ref().map(|_| &head));
        }
        let Some(keys) = keys else { return CacheStatus::Miss.mark(reply) };
        let lead = if self.is_shareable(&head) { lead.take() } else { None };

        let may_never_be_read = head.status.is_redirection() || declared == Some(0);
        let reason = reply.extensions().get().map_or("", StatusText::as_str).to_owned();
        let entry = Entry {
            head,
            version: reply.version(),
            reason,
            length: 0,
            body: Content::Inline(Bytes::new()),
        };
        reply =
            reply.map(|body| Writer::new(target, keys, entry, declared).tee(body, lead.clone()));
        if let Some(lead) = lead {
            reply = reply.map(|body| lead.watch_body(body, self.next.call()));
        }
        if may_never_be_read {
            let (head, body) = reply.into_parts();
            reply = Reply::from_parts(head, self.read_ahead(body).await);
        }
        CacheStatus::Miss.mark(reply)
    }

    /// Reads a redirect's body or an empty body up front. A response is stored only when its body ends, and
    /// callers do not read these bodies.
    async fn read_ahead(&self, body: ByteStream) -> ByteStream {
        const MAX_BYTES: u64 = 64 << 10;
        const MAX_TIME: Duration = Duration::from_secs(1);
        let mut body = ReadAhead::new(body);
        let reading = async { while let Ok(true) = body.step(MAX_BYTES).await {} };
        select(
            pin!(self.store_deadline().wait(reading)),
            self.next.call().adapter().alarm(MAX_TIME),
        )
        .await;
        body.into_body()
    }

    fn keys_for(&self, head: &Head) -> Option<EntryKeys> {
        let slot = self.slot_for(head)?;
        let vary = policy::vary(&head.headers)?;
        let name = if vary.is_empty() {
            slot.clone()
        } else {
            key::variant(&slot, &vary, self.request.headers())
        };
        Some(EntryKeys { slot, vary, name })
    }

    /// Returns the store name ("slot") for a response: the one that all users share, or the one for the
    /// request's credentials. Returns `None` if the response must not be stored.
    pub(crate) fn slot_for(&self, head: &Head) -> Option<String> {
        if !policy::is_storable(head, self.cache.default_lifetime) {
            return None;
        }
        let sent = self.next.last_request()?;
        // Another layer that also runs just before the adapter (see `NextHop::defer`) might have changed the
        // request after the cache computed its key.
        let is_unchanged =
            |name| sent.headers().get_all(name) == self.request.headers().get_all(name);
        if sent.url() != self.request.url()
            || !policy::vary(&head.headers)?.iter().all(is_unchanged)
        {
            return None;
        }
        if Directives::of(&head.headers).is_public() {
            return Some(key::public_slot(&self.request));
        }
        // A Digest `Authorization` header differs on every request, so the entry could never be hit.
        let is_digest = sent
            .headers()
            .get(AUTHORIZATION)
            .is_some_and(|value| value.as_bytes().starts_with(b"Digest "));
        let slot = key::private_slot(&sent, self.next);
        (slot == self.private_slot && !is_digest).then_some(slot)
    }

    fn is_shareable(&self, head: &Head) -> bool {
        let freshness = Freshness::of(head, self.cache.default_lifetime, self.now());
        freshness.verdict(&Directives::default(), self.request.url()) != policy::Verdict::Validate
    }

    /// Records whether this URL's latest response can be reused. If it can, concurrent cache misses for the
    /// URL share one request. If not, each sends its own.
    pub(crate) fn record_shareability(&self, stored: Option<&Head>) {
        let pending = &self.cache.shared.pending;
        if stored.is_some_and(|head| self.is_shareable(head)) {
            pending.mark_shareable(&self.group);
        } else {
            pending.mark_unshareable(&self.group);
        }
    }
}

/// True for a compressed body that ends only when the connection closes. Only the decompressor can tell
/// whether such a body is complete, and it runs outside the cache.
fn may_be_silently_truncated(reply: &Reply) -> bool {
    let has = |name| reply.headers().contains_key(name);
    reply.version() <= Version::HTTP_11
        && has(CONTENT_ENCODING)
        && !has(CONTENT_LENGTH)
        && !has(TRANSFER_ENCODING)
}
