//! Invalidates cached responses after an unsafe request such as POST, PUT or DELETE (RFC 9111, section
//! 4.4).

use axios_core::adapter::Reply;
use axios_core::header::{CONTENT_LOCATION, LOCATION};
use axios_core::{HeaderName, Method, Result, Stage, StatusCode, Uri};
use futures_util::future::{FutureExt, join_all};

use crate::policy;
use crate::transaction::Transaction;
use crate::{CacheStatus, key};

/// Invalidates the request's URL if the call is dropped or times out, since the server might still process
/// the request.
struct InvalidateOnDrop<'t, 'a>(Option<&'t Transaction<'a>>);

impl Drop for InvalidateOnDrop<'_, '_> {
    fn drop(&mut self) {
        let Some(transaction) = self.0 else { return };
        let cache = transaction.cache.clone();
        let groups = transaction.own_groups();
        let mut invalidating = Box::pin(async move {
            join_all(groups.iter().map(|group| cache.invalidate(group))).await;
        });
        if (&mut invalidating).now_or_never().is_none() {
            transaction.next.call().spawn(invalidating);
        }
    }
}

impl Transaction<'_> {
    /// Sends a request with an unsafe method, such as POST, and invalidates the URLs that it might have
    /// changed.
    pub(crate) async fn send_and_invalidate(&self) -> Result<Reply> {
        let mut guard = InvalidateOnDrop(Some(self));
        let sent = self.now();
        let outcome = self.held.run(&self.request).await;
        let mut groups = match &outcome {
            Err(error) if error.stage() == Stage::NotSent => Vec::new(),
            // After a 502 or 504, it is unknown whether the server behind the gateway processed the
            // request.
            Ok(reply) if matches!(reply.status().as_u16(), 502 | 504) => self.own_groups(),
            Ok(reply) if reply.status().as_u16() >= 400 => Vec::new(),
            Err(_) => self.own_groups(),
            Ok(reply) => {
                let named = [LOCATION, CONTENT_LOCATION].map(|name| self.groups_named(reply, name));
                self.own_groups().into_iter().chain(named.into_iter().flatten()).collect()
            }
        };
        groups.dedup();
        // The server has already processed the request, so a store error must not fail the call.
        let invalidating = join_all(groups.iter().map(|group| self.cache.invalidate(group)));
        if self.store_deadline().wait(invalidating).await.is_some() {
            guard.0 = None;
        }

        let reply = outcome?;
        // RFC 9110, section 9.3.3: a POST response whose `Content-Location` is the request's URL may be
        // served for later GETs.
        let is_reusable_for_get = self.request.method() == Method::POST
            && reply.status() == StatusCode::OK
            && self.groups_named(&reply, CONTENT_LOCATION).contains(&self.group);
        if is_reusable_for_get {
            let head = self.head_of(&reply, sent);
            if policy::has_explicit_lifetime(&head) && self.may_store() {
                return Ok(self
                    .store_response(reply, head, None, self.target(self.watch()), &mut None)
                    .await);
            }
        }
        Ok(CacheStatus::Miss.mark(reply))
    }

    /// Returns the cache groups of the URL in a `Location` or `Content-Location` header. URLs on other
    /// origins are ignored, so that one origin cannot invalidate another's responses.
    fn groups_named(&self, reply: &Reply, header: HeaderName) -> Vec<String> {
        let mut named = self.request.clone();
        let text = reply.headers().get(header).and_then(|it| str::from_utf8(it.as_bytes()).ok());
        let is_own = text.is_some_and(|text| named.set_url(text).is_ok())
            && self.request.shares_credentials(self.request.url(), named.url());
        if is_own { self.groups_of(named.url()) } else { Vec::new() }
    }

    fn own_groups(&self) -> Vec<String> {
        let mut groups = self.groups_of(self.request.url());
        if !groups.contains(&self.group) {
            groups.push(self.group.clone());
        }
        groups
    }

    /// Returns the store's key groups to invalidate for `url`. If `url` is on one of a service's several
    /// servers (replicas), they include the group for responses that all those servers share.
    fn groups_of(&self, url: &Uri) -> Vec<String> {
        let on_service = self.request.as_service_url(url);
        let of_service = on_service.map(|url| key::of_any_replica(&key::group(&url)));
        [key::group(url)].into_iter().chain(of_service).collect()
    }
}
