//! Deciding whether an answer is stored, and where.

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
use crate::writer::{Place, Writer};
use crate::{CacheStatus, key};

impl Transaction<'_> {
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
        let declared = if self.is_in_browser() { None } else { policy::declared_length(&head) };
        let is_too_large =
            declared.is_some_and(|length| length > self.cache.shared.max_body_length);
        // Its `Location` may hold only for the replica that sent it.
        let is_one_replicas = head.status.is_redirection() && self.request.is_for_any_replica();
        let is_unfit = is_moved || is_one_replicas || is_too_large || may_be_cut_unseen(&reply);
        let place = if is_unfit { None } else { self.place_for(&head) };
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
            let (head, body) = reply.into_parts();
            reply = Reply::from_parts(head, self.read_ahead(body).await);
        }
        CacheStatus::Miss.mark(reply)
    }

    /// Nobody reads a redirect's body or an empty one, so it would never be seen to end.
    async fn read_ahead(&self, body: ByteStream) -> ByteStream {
        const MAX_BYTES: u64 = 64 << 10;
        const MAX_TIME: Duration = Duration::from_secs(1);
        let mut body = ReadAhead::new(body);
        let reading = async { while let Ok(true) = body.step(MAX_BYTES).await {} };
        select(pin!(self.patience().wait(reading)), self.next.call().adapter().alarm(MAX_TIME))
            .await;
        body.into_body()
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

    pub(crate) fn slot_for(&self, head: &Head) -> Option<String> {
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
            return Some(key::public_slot(&self.request));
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

    pub(crate) fn note_use_to_others(&self, stored: Option<&Head>) {
        let pending = &self.cache.shared.pending;
        if stored.is_some_and(|head| self.is_of_use_to_others(head)) {
            pending.note_shared(&self.group);
        } else {
            pending.note_unshared(&self.group);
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
