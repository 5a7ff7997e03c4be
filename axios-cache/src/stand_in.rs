//! Knowing when a stale answer may stand in for a server that fails, for `stale-if-error`.

use std::time::Duration;

use axios_core::adapter::Reply;
use axios_core::{Error, Request, Response, Result, Stage};

use crate::CacheMode;
use crate::lookup::Found;
use crate::read_ahead::ReadAhead;
use crate::transaction::Transaction;

/// An attempt that has timed out cannot wait for the store, so the cache gives up this much earlier, or by
/// a fiftieth if that is less.
const TIMEOUT_MARGIN: Duration = Duration::from_millis(50);

pub(crate) fn has_failed(outcome: &Result<Reply>) -> bool {
    match outcome {
        Ok(reply) => is_server_failure(reply),
        Err(error) => error.is_transient() || error.is_circuit_open(),
    }
}

/// Section 4 of RFC 5861.
fn is_server_failure(reply: &Reply) -> bool {
    matches!(reply.status().as_u16(), 500 | 502..=504)
}

impl Transaction<'_> {
    pub(crate) fn may_stand_in(&self, stale: &Found) -> bool {
        self.mode != CacheMode::Reload && self.freshness(stale).outlives_error(&self.asked)
    }

    pub(crate) fn moves_to_another_replica(&self, outcome: &Result<Reply>) -> bool {
        let is_unsent = outcome.as_ref().is_err_and(|error| error.stage() == Stage::NotSent);
        is_unsent && self.request.can_fail_over()
    }

    /// Sends a request so that its failure shows while the cache can still answer. That is too late
    /// once the head has been passed on, or the attempt has been dropped.
    pub(crate) async fn run_watched(&self, request: &Request) -> Result<Reply> {
        let call = self.next.call();
        let limit = call.attempt_time_left().map(|left| left - TIMEOUT_MARGIN.min(left / 50));
        let exchange = async { self.with_whole_body(self.onward.run(request).await?).await };
        call.within(limit.unwrap_or_default(), exchange).await
    }

    async fn with_whole_body(&self, reply: Reply) -> Result<Reply> {
        let config = self.request.config();
        let is_read_as_it_comes = config.is_stream()
            || config.get_max_download_rate().is_some()
            || self.request.download_meter(reply.status()).is_some()
            || self.next.call().is_in_background();
        if is_read_as_it_comes || is_server_failure(&reply) || reply.status().is_redirection() {
            return Ok(reply);
        }
        let max_size = config.get_max_content_length().unwrap_or(u64::MAX);
        let read_timeout = config.get_read_timeout().unwrap_or_default();
        let (head, body) = reply.into_parts();
        let mut body = ReadAhead::new(body);
        let keep_head = |error: Error| {
            if !error.is_timeout() {
                return error;
            }
            let request = self.request.clone();
            error.with_response(Response::new(request, head.status, head.headers.clone(), ""))
        };
        let call = self.next.call();
        while call.within(read_timeout, body.step(max_size)).await.map_err(keep_head)? {}
        Ok(Reply::from_parts(head, body.into_body()))
    }
}
