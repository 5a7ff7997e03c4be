//! Sends a request to the server after a cache miss, or to revalidate a stored response.

use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use axios_core::adapter::Reply;
use axios_core::header::SET_COOKIE;
use axios_core::{Method, Request, Result, StatusCode};

use crate::changes::Watch;
use crate::entry::Entry;
use crate::lookup::Found;
use crate::pending::Lead;
use crate::policy::{self, Directives, Head};
use crate::stale_if_error::has_failed;
use crate::target::Target;
use crate::transaction::Transaction;
use crate::{CacheMode, CacheStatus};

/// Counts a call's requests in flight. Each request holds a clone of the `Arc`.
#[derive(Default)]
struct RunningFetches(Arc<()>);

impl Transaction<'_> {
    /// Fetches the response from the server. `stale` is the stored response for this request, if there is
    /// one. Other calls that wait for the same response are woken when this function returns or, if they can
    /// reuse the response, once its body has been stored.
    pub(crate) async fn fetch(
        &self,
        stale: Option<Found>,
        mut lead: Option<Lead>,
    ) -> Result<Reply> {
        let _running = self.next.call().state::<RunningFetches>().0.clone();
        let outcome = {
            let leading = lead.clone();
            let sending = pin!(self.send_and_revalidate(stale.as_ref(), &mut lead));
            Lead::run(leading, self.next.call(), sending).await
        };
        if let Some(lead) = lead {
            lead.end();
        }
        outcome
    }

    /// True if another attempt of this call is already in flight, which makes this request a hedge: a
    /// duplicate sent to race a slow attempt. A hedge must not wait for the attempt that it races.
    pub(crate) fn is_hedge(&self) -> bool {
        Arc::strong_count(&self.next.call().state::<RunningFetches>().0) > 1
    }

    async fn send_and_revalidate(
        &self,
        stale: Option<&Found>,
        lead: &mut Option<Lead>,
    ) -> Result<Reply> {
        let mut usable = stale.filter(|stale| stale.is_usable);
        let mut conditional = usable.and_then(|stale| self.conditional(stale));
        if let Some(stale) = usable
            && (conditional.is_some() || self.may_serve_on_error(stale))
            && self.open_body(stale).await.is_none()
        {
            usable = None;
            conditional = None;
        }
        loop {
            let watch = self.watch();
            let sent = self.now();
            let request = conditional.as_ref().unwrap_or(&self.request);
            let outcome = if usable.is_some_and(|stale| self.may_serve_on_error(stale)) {
                Box::pin(self.send_buffered(request)).await
            } else {
                self.held.run(request).await
            };
            let has_time = self.next.call().time_left() != Some(Duration::ZERO);
            if let Some(stale) = usable.filter(|stale| self.may_serve_on_error(stale))
                && has_time
                && has_failed(&outcome)
                && !self.moves_to_another_replica(&outcome)
                && let Some(reply) = self.serve(stale, CacheStatus::Stale).await
            {
                return Ok(reply);
            }
            let target = self.target(watch);
            let reply = outcome?;
            let head = self.head_of(&reply, sent);
            let is_unchanged = head.status == StatusCode::NOT_MODIFIED;
            if !is_unchanged && self.request.method() != Method::HEAD {
                return Ok(self.store_response(reply, head, stale, target, lead).await);
            }
            let was_conditional = conditional.take().is_some();
            let is_ours = was_conditional && is_unchanged;
            let updated_entry = match stale {
                Some(stale) if is_ours || policy::applies_to(&head, &stale.entry.head) => {
                    self.update_stored(stale, &head, &target).await
                }
                _ => None,
            };
            if !is_ours {
                return Ok(CacheStatus::Miss.mark(reply));
            }
            // The caller made no conditional request and must not see the 304. If the stored response
            // cannot be served, the loop sends the request again without validators.
            if let Some(updated_entry) = updated_entry
                && let Some(mut stored) = self.serve(&updated_entry, CacheStatus::Revalidated).await
            {
                for cookie in reply.headers().get_all(SET_COOKIE) {
                    stored.headers_mut().append(SET_COOKIE, cookie.clone());
                }
                return Ok(stored);
            }
        }
    }

    /// Returns the request with the stored response's validators added, or `None` to send it unchanged.
    /// Browsers revalidate by themselves, and these headers would trigger a CORS preflight there.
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

    /// Updates a stored response from a 304 or from a 200 to a HEAD request. Removes the stored response if
    /// `update` describes a different version of the resource.
    async fn update_stored(&self, stale: &Found, update: &Head, target: &Target) -> Option<Found> {
        let Some(head) = policy::updated(&stale.entry.head, stale.entry.length, update) else {
            target.remove_entry(&stale.name).await;
            return None;
        };
        let updated_entry = Found { entry: Entry { head, ..stale.entry.clone() }, ..stale.clone() };
        let head = &updated_entry.entry.head;
        let remains_stored = self.slot_for(head).is_some()
            && (!stale.is_public || Directives::of(&head.headers).is_public())
            && policy::vary(&head.headers) == policy::vary(&stale.entry.head.headers);
        if remains_stored {
            target.save(&stale.name, updated_entry.entry.write()).await;
        } else {
            target.remove_entry(&stale.name).await;
        }
        self.record_shareability(remains_stored.then_some(head));
        Some(updated_entry)
    }

    pub(crate) fn head_of(&self, reply: &Reply, sent: SystemTime) -> Head {
        Head::new(
            reply.status(),
            reply.headers(),
            self.next.last_sent_at().unwrap_or(sent),
            self.now(),
        )
    }

    pub(crate) fn watch(&self) -> Watch {
        self.cache.shared.changes.watch(&self.group)
    }

    pub(crate) fn target(&self, watch: Watch) -> Target {
        Target {
            shared: self.cache.shared.clone(),
            group: self.group.clone(),
            watch,
            store_deadline: self.store_deadline(),
        }
    }
}
