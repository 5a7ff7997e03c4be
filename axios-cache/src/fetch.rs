//! Asking the server, and renewing what it says is unchanged.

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
use crate::stand_in::has_failed;
use crate::target::Target;
use crate::transaction::Transaction;
use crate::{CacheMode, CacheStatus};

/// Each of a call's fetches holds a clone.
#[derive(Default)]
struct RunningFetches(Arc<()>);

impl Transaction<'_> {
    /// `stale` is what the store has for this request. Followers are let go when this ends, unless
    /// there is a body for them to wait for.
    pub(crate) async fn fetch(
        &self,
        stale: Option<Found>,
        mut lead: Option<Lead>,
    ) -> Result<Reply> {
        let _running = self.next.call().state::<RunningFetches>().0.clone();
        let outcome = {
            let leading = lead.clone();
            let asking = pin!(self.ask(stale.as_ref(), &mut lead));
            Lead::run(leading, self.next.call(), asking).await
        };
        if let Some(lead) = lead {
            lead.end();
        }
        outcome
    }

    /// Whether another attempt of this call is asking the server. To wait for that one would defeat a hedge.
    pub(crate) fn is_hedge(&self) -> bool {
        Arc::strong_count(&self.next.call().state::<RunningFetches>().0) > 1
    }

    async fn ask(&self, stale: Option<&Found>, lead: &mut Option<Lead>) -> Result<Reply> {
        let mut usable = stale.filter(|stale| stale.is_usable);
        let mut conditional = usable.and_then(|stale| self.conditional(stale));
        if let Some(stale) = usable
            && (conditional.is_some() || self.may_stand_in(stale))
            && self.open_body(stale).await.is_none()
        {
            usable = None;
            conditional = None;
        }
        loop {
            let watch = self.watch();
            let sent = self.now();
            let request = conditional.as_ref().unwrap_or(&self.request);
            let outcome = if usable.is_some_and(|stale| self.may_stand_in(stale)) {
                Box::pin(self.run_watched(request)).await
            } else {
                self.onward.run(request).await
            };
            let has_time = self.next.call().time_left() != Some(Duration::ZERO);
            if let Some(stale) = usable.filter(|stale| self.may_stand_in(stale))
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
            target.save(&stale.name, renewed.entry.write()).await;
        } else {
            target.withdraw(&stale.name).await;
        }
        self.note_use_to_others(stays.then_some(head));
        Some(renewed)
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
            patience: self.patience(),
        }
    }
}
