//! `stale-if-error`: decides when to serve a stale response because the server failed.

use std::time::Duration;

use axios_core::adapter::Reply;
use axios_core::{Error, Request, Response, Result, Stage};

use crate::CacheMode;
use crate::lookup::Found;
use crate::read_ahead::ReadAhead;
use crate::transaction::Transaction;

/// The cache stops waiting for the server this long before the attempt's timeout, which leaves time to read
/// the stale response from the store. The margin is at most 2% of the attempt's remaining time.
const TIMEOUT_MARGIN: Duration = Duration::from_millis(50);

pub(crate) fn has_failed(outcome: &Result<Reply>) -> bool {
    match outcome {
        Ok(reply) => is_server_failure(reply),
        Err(error) => error.is_transient() || error.is_circuit_open(),
    }
}

/// True for the statuses that `stale-if-error` covers (RFC 5861, section 4).
fn is_server_failure(reply: &Reply) -> bool {
    matches!(reply.status().as_u16(), 500 | 502..=504)
}

impl Transaction<'_> {
    pub(crate) fn may_serve_on_error(&self, stale: &Found) -> bool {
        self.mode != CacheMode::Reload
            && self.freshness(stale).allows_stale_if_error(&self.directives)
    }

    pub(crate) fn moves_to_another_replica(&self, outcome: &Result<Reply>) -> bool {
        let is_unsent = outcome.as_ref().is_err_and(|error| error.stage() == Stage::NotSent);
        is_unsent && self.request.can_fail_over()
    }

    /// Sends a request and buffers the response body if possible, so that a failure is seen while a stale
    /// response can still be served instead. It is too late for that once the caller has the response
    /// headers, or once the attempt has timed out.
    pub(crate) async fn send_buffered(&self, request: &Request) -> Result<Reply> {
        let call = self.next.call();
        let limit = call.attempt_time_left().map(|left| left - TIMEOUT_MARGIN.min(left / 50));
        let exchange = async { self.with_whole_body(self.held.run(request).await?).await };
        call.within(limit.unwrap_or_default(), exchange).await
    }

    async fn with_whole_body(&self, reply: Reply) -> Result<Reply> {
        let config = self.request.config();
        let is_streamed = config.is_stream()
            || config.get_max_download_rate().is_some()
            || self.request.download_meter(reply.status()).is_some()
            || self.next.call().is_in_background();
        if is_streamed || is_server_failure(&reply) || reply.status().is_redirection() {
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
