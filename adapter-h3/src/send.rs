//! Sends one request over HTTP/3: takes a slot in the per-host limit, and decides after a failure whether to
//! resend the request or fall back to TCP.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use axios_adapter_hyper::__private::{Admitted, FailureKind, Next, Resends};
use axios_core::__private::Schedule;
use axios_core::adapter::{Reply, sleep};
use axios_core::{Error, Request};
use http::StatusCode;

use crate::adapter::Shared;
use crate::exchange;
use crate::origin::Origin;
use crate::runtime::Runtime;

#[derive(Clone)]
pub(crate) struct Call {
    pub(crate) shared: Arc<Shared>,
    pub(crate) runtime: Runtime,
    pub(crate) origin: Arc<Origin>,
    pub(crate) request: Request,
    pub(crate) may_use_tcp: bool,
}

pub(crate) enum Failed {
    Final(Error),
    /// Fall back to TCP, because the request was not processed or is safe to repeat. The error's `stage()`
    /// shows which of the two applies.
    UseTcp(Error),
}

impl Call {
    pub(crate) async fn send(self) -> Result<Reply, Failed> {
        let queue = self.origin.queue(&self.runtime);
        if let Some(_permit) = queue.try_inline() {
            return self.send_with_permit(Schedule::of(&self.request), None).await;
        }
        let executor = self.runtime.executor.clone();
        let request = self.request.clone();
        let send = async move |admitted: Admitted| {
            self.send_with_permit(admitted.ticket.schedule(), Some(admitted.since)).await
        };
        queue.send(executor, &request, false, send).await.map_err(Failed::Final)?
    }

    async fn send_with_permit(
        &self,
        schedule: Schedule,
        mut waiting_since: Option<Instant>,
    ) -> Result<Reply, Failed> {
        let mut resends = Resends::default();
        loop {
            let was_sent = resends.was_sent();
            let stream = self.checkout(&mut waiting_since).await;
            let stream =
                stream.map_err(|error| self.fall_back(error.while_connecting(), was_sent))?;
            let in_time = schedule.check(self.request.config());
            in_time.map_err(|error| Failed::Final(error.with_sent(true)))?;
            stream.lease.info.note_on(&self.request, waiting_since, true);
            let abandon_if_silent = !was_sent && self.may_be_repeated();
            let status = stream.lease.status.subscribe();
            let watch = stream.lease.info.watch_address(&self.request);
            let outcome = exchange::exchange(self, stream, abandon_if_silent).await;
            if let Some(watch) = watch {
                watch.end(outcome.as_ref().map(Reply::status), true);
            }
            let failure = match outcome {
                // A 421 means that the advertised endpoint does not serve this origin. The request was not
                // processed, so it can be resent over TCP whatever its method.
                Ok(reply)
                    if reply.status() == StatusCode::MISDIRECTED_REQUEST && self.may_use_tcp =>
                {
                    self.origin.mark_broken();
                    if !self.request.body().is_replayable() {
                        return Ok(reply);
                    }
                    FailureKind::NeedsOlderVersion
                        .with(Error::network("the HTTP/3 server answered 421"))
                }
                Ok(reply) => return Ok(reply),
                Err(failure) => failure,
            };
            let kind = failure.kind;
            if self.may_use_tcp
                && matches!(kind, FailureKind::NeedsOlderVersion | FailureKind::Unanswered)
            {
                self.origin.mark_broken();
            }
            let prefers_tcp = kind == FailureKind::NeedsOlderVersion
                || (self.may_use_tcp && kind != FailureKind::GoAway);
            let responses = self.origin.responses.load(Relaxed);
            let next = resends.after(&failure, &self.request, true, responses);
            let error = failure.error.with_sent(resends.was_sent());
            let was_abandoned =
                abandon_if_silent && kind == FailureKind::Unanswered && status.borrow().is_silent;
            match next {
                Next::Fail if was_abandoned => return Err(self.fall_back(error, true)),
                Next::Fail => return Err(Failed::Final(error)),
                Next::Resend(pause) if !prefers_tcp => sleep(pause).await,
                _ => return Err(self.fall_back(error, resends.was_sent())),
            }
            if kind == FailureKind::Refused && status.borrow().goaway.is_some() {
                resends.forgive_refusal();
            }
        }
    }

    fn fall_back(&self, error: Error, was_sent: bool) -> Failed {
        let error = error.with_sent(was_sent);
        if self.may_use_tcp { Failed::UseTcp(error) } else { Failed::Final(error) }
    }

    /// True if the request is allowed to be resent when its connection stops responding. As in the rest of
    /// the client, an `Idempotency-Key` header allows a resend only if retry is enabled.
    fn may_be_repeated(&self) -> bool {
        let request = &self.request;
        let has_key = self.may_use_tcp && request.is_repeatable() && request.config().has_retry();
        (request.is_idempotent() || has_key) && request.body().is_replayable()
    }

    /// True if the request has a safe method and no body, so that delivering it twice is harmless.
    pub(crate) fn is_read_only(&self) -> bool {
        self.request.method().is_safe() && self.request.body().length() == Some(0)
    }
}
