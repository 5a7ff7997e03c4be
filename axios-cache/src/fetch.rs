//! Asking the server, and keeping what it says.

use std::pin::pin;
use std::time::{Duration, SystemTime};

use axios_core::adapter::{FinalUrl, Reply, StatusText};
use axios_core::header::{
    AUTHORIZATION, CONTENT_ENCODING, CONTENT_LENGTH, SET_COOKIE, TRANSFER_ENCODING,
};
use axios_core::http::Version;
use axios_core::{ByteStream, Bytes, Method, Request, Result, StatusCode};
use futures_util::future::select;
use futures_util::{StreamExt, stream};

use crate::entry::{Content, Entry};
use crate::lookup::Found;
use crate::pending::Lead;
use crate::policy::{self, Directives, Freshness, Head};
use crate::transaction::Transaction;
use crate::writer::{Place, Target, Writer};
use crate::{CacheMode, CacheStatus, key};

impl Transaction<'_> {
    /// `stale` is what the store has for this request. Followers are let go when this ends, unless
    /// there is a body for them to wait for.
    pub(crate) async fn fetch(
        &self,
        stale: Option<Found>,
        mut lead: Option<Lead>,
    ) -> Result<Reply> {
        let outcome =
            Lead::run(lead.clone(), self.next.call(), self.ask(stale.as_ref(), &mut lead)).await;
        if let Some(lead) = lead {
            lead.end();
        }
        outcome
    }

    async fn ask(&self, stale: Option<&Found>, lead: &mut Option<Lead>) -> Result<Reply> {
        let mut conditional = stale.and_then(|stale| self.conditional(stale));
        loop {
            let target = self.target();
            let sent = self.now();
            let outcome = self.next.run(conditional.as_ref().unwrap_or(self.request)).await;
            if let Some(stale) = stale.filter(|stale| self.may_stand_in(stale, &outcome))
                && let Some(reply) = self.serve(stale, CacheStatus::Stale).await
            {
                return Ok(reply);
            }
            let reply = outcome?;
            let head = self.head_of(&reply, sent);
            let is_unchanged = head.status == StatusCode::NOT_MODIFIED;
            if !is_unchanged && self.request.method() != Method::HEAD {
                return Ok(self.keep(reply, head, stale, target, lead).await);
            }
            let was_conditional = conditional.take().is_some();
            let is_ours = was_conditional && is_unchanged;
            let renewed = match stale {
                Some(stale) if is_ours || policy::is_about(&head, &stale.entry.head) => {
                    self.renew(stale, &head, &target).await
                }
                _ => None,
            };
            if !is_ours {
                return Ok(CacheStatus::Miss.mark(reply));
            }
            // The caller did not ask for a 304, so without a stored answer the request goes again.
            if let Some(renewed) = renewed
                && let Some(mut stored) = self.serve(&renewed, CacheStatus::Revalidated).await
            {
                for cookie in reply.headers().get_all(SET_COOKIE) {
                    stored.headers_mut().append(SET_COOKIE, cookie.clone());
                }
                return Ok(stored);
            }
        }
    }

    /// A browser validates by itself, and these headers would cost it a preflight.
    fn conditional(&self, stale: &Found) -> Option<Request> {
        let validators: Vec<_> = policy::conditions(&stale.entry.head).collect();
        if validators.is_empty()
            || self.mode == CacheMode::Reload
            || self.is_in_browser()
            || policy::is_conditional(self.request.headers())
        {
            return None;
        }
        let mut request = self.request.clone();
        request.headers_mut().extend(validators);
        Some(request)
    }

    fn may_stand_in(&self, stale: &Found, outcome: &Result<Reply>) -> bool {
        let has_failed = match outcome {
            // The statuses are those of section 4 of RFC 5861.
            Ok(reply) => matches!(reply.status().as_u16(), 500 | 502..=504),
            Err(error) => error.is_transient(),
        };
        has_failed
            && self.mode != CacheMode::Reload
            && self.freshness(stale).outlives_error(&self.asked)
    }

    /// Updates a stored answer from a 304 or a HEAD's 200, or withdraws it if they disagree.
    async fn renew(&self, stale: &Found, news: &Head, target: &Target) -> Option<Found> {
        let Some(head) = policy::updated(&stale.entry.head, stale.entry.length, news) else {
            target.withdraw(&stale.name).await;
            return None;
        };
        let renewed = Found { entry: Entry { head, ..stale.entry.clone() }, ..stale.clone() };
        let head = &renewed.entry.head;
        let stays = self.slot_for(head).is_some()
            && (!stale.is_public || Directives::of(&head.headers).is_public())
            && policy::vary(&head.headers) == policy::vary(&stale.entry.head.headers);
        if stays {
            let _ = target.put(&stale.name, renewed.entry.write().into()).await;
        } else {
            target.withdraw(&stale.name).await;
        }
        self.note_use_to_others(stays.then_some(head));
        Some(renewed)
    }

    /// Has a whole answer stored as it is read, if it may be.
    pub(crate) async fn keep(
        &self,
        mut reply: Reply,
        head: Head,
        stale: Option<&Found>,
        target: Target,
        lead: &mut Option<Lead>,
    ) -> Reply {
        // A browser has followed a redirect, so this answers another URL.
        let is_moved = reply
            .extensions()
            .get::<FinalUrl>()
            .is_some_and(|last| last.url() != self.request.url());
        let place =
            if is_moved || may_be_cut_unseen(&reply) { None } else { self.place_for(&head) };
        if policy::outdates(head.status) {
            // An entry that is stale anyway may serve until the new one is whole. One that passes for
            // fresh must go now, since the new one may never be stored.
            let is_replaced = |stale: &Found| {
                place.as_ref().is_some_and(|place| place.name == stale.name)
                    && !self.freshness(stale).is_fresh()
            };
            if let Some(stale) = stale.filter(|stale| !is_replaced(stale)) {
                target.withdraw(&stale.name).await;
            }
            self.note_use_to_others(place.as_ref().map(|_| &head));
        }
        let Some(place) = place else { return CacheStatus::Miss.mark(reply) };
        let lead = if self.is_of_use_to_others(&head) { lead.take() } else { None };

        let declared = if self.is_in_browser() { None } else { policy::declared_length(&head) };
        let may_go_unread = head.status.is_redirection() || declared == Some(0);
        let reason = reply.extensions().get().map_or("", StatusText::as_str).to_owned();
        let entry = Entry {
            head,
            version: reply.version(),
            reason,
            length: 0,
            body: Content::Here(Bytes::new()),
        };
        reply =
            reply.map(|body| Writer::new(target, place, entry, declared).tee(body, lead.clone()));
        if let Some(lead) = lead {
            reply = reply.map(|body| lead.watch_body(body, self.next.call()));
        }
        if may_go_unread {
            self.read_ahead(reply.body_mut()).await;
        }
        CacheStatus::Miss.mark(reply)
    }

    /// Nobody reads a redirect's body or an empty one, so it would never be seen to end.
    async fn read_ahead(&self, body: &mut ByteStream) {
        const MAX_BYTES: usize = 64 << 10;
        const MAX_TIME: Duration = Duration::from_secs(1);
        let mut start = Vec::new();
        let mut size = 0;
        let reading = async {
            while size < MAX_BYTES
                && let Some(chunk) = body.next().await
            {
                size += chunk.as_ref().map_or(1, |chunk| chunk.len().max(1));
                start.push(chunk);
            }
        };
        select(pin!(reading), self.next.call().adapter().alarm(MAX_TIME)).await;
        let rest = std::mem::replace(body, ByteStream::empty());
        *body = ByteStream::new(stream::iter(start).chain(rest));
    }

    fn place_for(&self, head: &Head) -> Option<Place> {
        let slot = self.slot_for(head)?;
        let vary = policy::vary(&head.headers)?;
        let name = if vary.is_empty() {
            slot.clone()
        } else {
            key::variant(&slot, &vary, self.request.headers())
        };
        Some(Place { slot, vary, name })
    }

    fn slot_for(&self, head: &Head) -> Option<String> {
        if !policy::is_storable(head, self.cache.default_lifetime) {
            return None;
        }
        let sent = self.next.last_request()?;
        // A layer that has deferred its work too may have changed the request.
        let is_as_asked =
            |name| sent.headers().get_all(name) == self.request.headers().get_all(name);
        if sent.url() != self.request.url() || !policy::vary(&head.headers)?.iter().all(is_as_asked)
        {
            return None;
        }
        if Directives::of(&head.headers).is_public() {
            return Some(key::public_slot(self.request));
        }
        // No later request has the same Digest answer.
        let is_digest = sent
            .headers()
            .get(AUTHORIZATION)
            .is_some_and(|value| value.as_bytes().starts_with(b"Digest "));
        let slot = key::own_slot(&sent, self.next);
        (slot == self.own_slot && !is_digest).then_some(slot)
    }

    fn is_of_use_to_others(&self, head: &Head) -> bool {
        let freshness = Freshness::of(head, self.cache.default_lifetime, self.now());
        freshness.verdict(&Directives::default(), self.request.url()) != policy::Verdict::Validate
    }

    fn note_use_to_others(&self, stored: Option<&Head>) {
        let pending = &self.cache.shared.pending;
        if stored.is_some_and(|head| self.is_of_use_to_others(head)) {
            pending.note_shared(&self.group);
        } else {
            pending.note_unshared(&self.group);
        }
    }

    pub(crate) fn head_of(&self, reply: &Reply, sent: SystemTime) -> Head {
        Head::new(
            reply.status(),
            reply.headers(),
            self.next.last_sent_at().unwrap_or(sent),
            self.now(),
        )
    }

    pub(crate) fn target(&self) -> Target {
        let shared = self.cache.shared.clone();
        Target {
            invalidation: shared.changes.watch(&self.group),
            group: self.group.clone(),
            shared,
        }
    }
}

/// Only its decoder can tell whether a compressed body that ends at close is whole, and that is
/// outside the cache.
fn may_be_cut_unseen(reply: &Reply) -> bool {
    let has = |name| reply.headers().contains_key(name);
    reply.version() <= Version::HTTP_11
        && has(CONTENT_ENCODING)
        && !has(CONTENT_LENGTH)
        && !has(TRANSFER_ENCODING)
}
