//! What a request that may change the server does to the cache: section 4.4 of RFC 9111.

use axios_core::adapter::Reply;
use axios_core::header::{CONTENT_LOCATION, LOCATION};
use axios_core::{HeaderName, Method, Result, Stage, StatusCode, Uri};
use futures_util::future::{FutureExt, join_all};

use crate::policy;
use crate::transaction::Transaction;
use crate::{CacheStatus, key};

/// The server may carry out a request whose call is dropped or times out.
struct IfDropped<'t, 'a>(Option<&'t Transaction<'a>>);

impl Drop for IfDropped<'_, '_> {
    fn drop(&mut self) {
        let Some(transaction) = self.0 else { return };
        let cache = transaction.cache.clone();
        let groups = transaction.own_groups();
        let mut forgetting = Box::pin(async move {
            join_all(groups.iter().map(|group| cache.forget(group))).await;
        });
        if (&mut forgetting).now_or_never().is_none() {
            transaction.next.call().spawn(forgetting);
        }
    }
}

impl Transaction<'_> {
    pub(crate) async fn change(&self) -> Result<Reply> {
        let mut guard = IfDropped(Some(self));
        let sent = self.now();
        let outcome = self.onward.run(&self.request).await;
        let mut groups = match &outcome {
            Err(error) if error.stage() == Stage::NotSent => Vec::new(),
            // A gateway does not know what became of the request either.
            Ok(reply) if matches!(reply.status().as_u16(), 502 | 504) => self.own_groups(),
            Ok(reply) if reply.status().as_u16() >= 400 => Vec::new(),
            Err(_) => self.own_groups(),
            Ok(reply) => {
                let named = [LOCATION, CONTENT_LOCATION].map(|name| self.groups_named(reply, name));
                self.own_groups().into_iter().chain(named.into_iter().flatten()).collect()
            }
        };
        groups.dedup();
        // The server has acted, so a fault of the store must not fail the call.
        let forgetting = join_all(groups.iter().map(|group| self.cache.forget(group)));
        if self.patience().wait(forgetting).await.is_some() {
            guard.0 = None;
        }

        let reply = outcome?;
        // Section 9.3.3 of RFC 9110: such a POST's answer is what a GET would now give.
        let answers_get = self.request.method() == Method::POST
            && reply.status() == StatusCode::OK
            && self.groups_named(&reply, CONTENT_LOCATION).contains(&self.group);
        if answers_get {
            let head = self.head_of(&reply, sent);
            if policy::has_explicit_lifetime(&head) && self.may_store() {
                return Ok(self
                    .keep(reply, head, None, self.target(self.watch()), &mut None)
                    .await);
            }
        }
        Ok(CacheStatus::Miss.mark(reply))
    }

    /// One origin may not empty the cache of another's answers.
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

    /// A write to one replica changes the service's resource too.
    fn groups_of(&self, url: &Uri) -> Vec<String> {
        let on_service = self.request.as_service_url(url);
        let of_service = on_service.map(|url| key::of_any_replica(&key::group(&url)));
        [key::group(url)].into_iter().chain(of_service).collect()
    }
}
