//! `stale-while-revalidate`: serves a stale response and revalidates it in the background.
//!
//! A short-lived program might exit before the revalidation finishes, every time it runs. So each
//! revalidation writes a marker to the store when it starts. If a call finds that another run of the program
//! started one and never finished, it waits for the server instead of serving the stale response.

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

use crate::held_request::{self, Signing};
use crate::lookup::Found;
use crate::pending::{Lead, Role};
use crate::stale_if_error::has_failed;
use crate::transaction::Transaction;
use crate::{Cache, CacheStatus, entry, key, lock};

/// The timeout of a background revalidation, to which no caller's timeout applies.
const MAX_TIME: Duration = Duration::from_secs(60);

/// Identifies this run of the program in the markers that record a started revalidation. The ID changes if a
/// revalidation is dropped unfinished, as when its runtime shuts down. Later calls then behave as if the
/// program had restarted, and wait for the server.
pub(crate) struct RunId(AtomicU64);

impl RunId {
    pub(crate) fn new() -> Self {
        Self(random().into())
    }
}

impl Transaction<'_> {
    /// Starts to revalidate `stale` in the background, and returns `stored`, the response built from it. If
    /// a background revalidation is unlikely to finish, waits for the server's response instead.
    pub(crate) async fn refresh(&self, stale: Found, stored: Reply) -> Result<Reply> {
        let lead = match self.cache.shared.pending.join(&self.group, &stale.name) {
            Role::Follow => return Ok(stored),
            Role::Lead(lead) => Some(lead),
            Role::Alone => None,
        };
        if self.may_revalidate_in_background(&stale).await {
            Refresh::start(self, stale, lead);
            return Ok(stored);
        }
        let outcome = self.fetch(Some(stale), lead).await;
        if has_failed(&outcome) { Ok(stored) } else { outcome }
    }

    /// Writes a marker to the store to say that revalidation has started, and returns true if it can run in
    /// the background. Returns false if another run of the program started the same revalidation and never
    /// finished it. Also returns false if the write fails, since the store would then reject the new response
    /// too.
    async fn may_revalidate_in_background(&self, stale: &Found) -> bool {
        let name = key::revalidation_marker(&stale.name);
        let start = entry::revalidation_marker(&stale.entry);
        let run = self.cache.shared.run.0.load(Ordering::Relaxed);
        let ours = format!("{start}{run:016x}\n");
        let target = self.target(self.watch());
        let earlier = target.store_deadline.wait(self.stored().bytes(&name)).await;
        let earlier = earlier.flatten().unwrap_or_default();
        if earlier == ours {
            return true;
        }
        let is_marked = target.save(&name, ours.into()).await.is_some();
        is_marked && !earlier.starts_with(start.as_bytes())
    }
}

struct Refresh {
    cache: Cache,
    group: String,
    private_slot: String,
    stale: Found,
    lead: Mutex<Option<Lead>>,
    has_ended: AtomicBool,
}

impl Refresh {
    fn start(transaction: &Transaction<'_>, stale: Found, lead: Option<Lead>) {
        let mut request = transaction.held.original.clone();
        request.set_method(Method::GET);
        for name in [IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, RANGE] {
            request.headers_mut().remove(name);
        }
        let refresh = Self {
            cache: transaction.cache.clone(),
            group: transaction.group.clone(),
            private_slot: transaction.private_slot.clone(),
            stale,
            lead: Mutex::new(lead),
            has_ended: false.into(),
        };
        transaction.next.spawn(&request, refresh);
    }

    async fn run(&self, request: &Request, next: NextHop<'_>) -> Result<()> {
        let lead = lock(&self.lead).take();
        let Signing::Signed(signed, held) = held_request::sign(&self.cache, request, next).await
        else {
            return Ok(());
        };
        let transaction = Transaction::new(&self.cache, &signed, held, next);
        // The layers after the cache have run again, and might have added another user's credentials this
        // time.
        let is_same =
            transaction.group == self.group && transaction.private_slot == self.private_slot;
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
