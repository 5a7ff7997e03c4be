//! Validating a stale answer in the background, for `stale-while-revalidate`.

use std::pin::pin;
use std::sync::Mutex;
use std::time::Duration;

use axios_core::adapter::Reply;
use axios_core::header::{IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, RANGE};
use axios_core::layer::{HopLayer, NextHop};
use axios_core::{BoxFuture, ByteStream, Method, Request, Result};
use futures_util::future::select;

use crate::lookup::Found;
use crate::pending::Lead;
use crate::transaction::Transaction;
use crate::{Cache, CacheStatus, lock};

/// No caller's timeout bounds it.
const MAX_TIME: Duration = Duration::from_secs(60);

pub(crate) struct Refresh {
    cache: Cache,
    stale: Found,
    lead: Mutex<Option<Lead>>,
}

impl Refresh {
    pub(crate) fn start(transaction: &Transaction<'_>, stale: Found, lead: Option<Lead>) {
        let mut request = transaction.request.clone();
        request.set_method(Method::GET);
        for name in [IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, RANGE] {
            request.headers_mut().remove(name);
        }
        transaction.next.spawn(
            &request,
            Self { cache: transaction.cache.clone(), stale, lead: Mutex::new(lead) },
        );
    }

    async fn run(&self, request: &Request, next: NextHop<'_>) -> Result<()> {
        let lead = lock(&self.lead).take();
        let mut reply = Transaction::new(&self.cache, request, next)
            .fetch(Some(self.stale.clone()), lead)
            .await?;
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
            Ok(Reply::new(ByteStream::empty()))
        })
    }
}
