//! Validating a stale answer in the background, for `stale-while-revalidate`.
//!
//! A program may end before its renewal does, every time. So each renewal is noted in the store, and
//! a call that finds one which another run has left unfinished asks the server itself.

use std::pin::pin;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Duration;

use axios_core::__private::random;
use axios_core::adapter::Reply;
use axios_core::header::{IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, RANGE};
use axios_core::layer::{HopLayer, NextHop};
use axios_core::{BoxFuture, ByteStream, Method, Request, Result};
use futures_util::future::select;

use crate::lookup::Found;
use crate::onward::{self, Signing};
use crate::pending::{Lead, Role};
use crate::stand_in::has_failed;
use crate::transaction::Transaction;
use crate::{Cache, CacheStatus, entry, key, lock};

/// No caller's timeout bounds it.
const MAX_TIME: Duration = Duration::from_secs(60);

/// Tells this cache's notes from those of others. A runtime that ends under a renewal ends the run.
pub(crate) struct RunId(AtomicU64);

impl RunId {
    pub(crate) fn new() -> Self {
        Self(random().into())
    }
}

impl Transaction<'_> {
    /// Sees to the renewal of `stale`, and gives `stored`, its reply, unless it had to wait for that.
    pub(crate) async fn refresh(&self, stale: Found, stored: Reply) -> Result<Reply> {
        let lead = match self.cache.shared.pending.join(&self.group, &stale.name) {
            Role::Follow => return Ok(stored),
            Role::Lead(lead) => Some(lead),
            Role::Alone => None,
        };
        if self.may_renew_later(&stale).await {
            Refresh::start(self, stale, lead);
            return Ok(stored);
        }
        let outcome = self.fetch(Some(stale), lead).await;
        if has_failed(&outcome) { Ok(stored) } else { outcome }
    }

    /// Notes the renewal. A store that cannot take the note would not take the answer either.
    async fn may_renew_later(&self, stale: &Found) -> bool {
        let name = key::renewal_of(&stale.name);
        let start = entry::renewal_of(&stale.entry);
        let run = self.cache.shared.run.0.load(Ordering::Relaxed);
        let ours = format!("{start}{run:016x}\n");
        let target = self.target(self.watch());
        let earlier = target.patience.wait(self.stored().bytes(&name)).await;
        let earlier = earlier.flatten().unwrap_or_default();
        if earlier == ours {
            return true;
        }
        let is_noted = target.save(&name, ours.into()).await.is_some();
        is_noted && !earlier.starts_with(start.as_bytes())
    }
}

struct Refresh {
    cache: Cache,
    group: String,
    own_slot: String,
    stale: Found,
    lead: Mutex<Option<Lead>>,
    has_ended: AtomicBool,
}

impl Refresh {
    fn start(transaction: &Transaction<'_>, stale: Found, lead: Option<Lead>) {
        let mut request = transaction.onward.asked.clone();
        request.set_method(Method::GET);
        for name in [IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, RANGE] {
            request.headers_mut().remove(name);
        }
        let refresh = Self {
            cache: transaction.cache.clone(),
            group: transaction.group.clone(),
            own_slot: transaction.own_slot.clone(),
            stale,
            lead: Mutex::new(lead),
            has_ended: false.into(),
        };
        transaction.next.spawn(&request, refresh);
    }

    async fn run(&self, request: &Request, next: NextHop<'_>) -> Result<()> {
        let lead = lock(&self.lead).take();
        let Signing::Signed(signed, onward) = onward::sign(&self.cache, request, next).await else {
            return Ok(());
        };
        let transaction = Transaction::new(&self.cache, &signed, onward, next);
        // It has been signed anew, and perhaps for someone else.
        let is_same = transaction.group == self.group && transaction.own_slot == self.own_slot;
        let mut reply = transaction.fetch(is_same.then(|| self.stale.clone()), lead).await?;
        if reply.extensions().get() == Some(&CacheStatus::Miss) {
            while reply.body_mut().chunk().await?.is_some() {}
        }
        Ok(())
    }
}

impl HopLayer for Refresh {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            select(pin!(self.run(request, next)), next.call().adapter().alarm(MAX_TIME)).await;
            self.has_ended.store(true, Ordering::Relaxed);
            Ok(Reply::new(ByteStream::empty()))
        })
    }
}

impl Drop for Refresh {
    fn drop(&mut self) {
        if !*self.has_ended.get_mut() {
            self.cache.shared.run.0.fetch_add(1, Ordering::Relaxed);
        }
    }
}
