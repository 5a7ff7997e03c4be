//! One request over HTTP/3: its turn, and when it may go again or over TCP.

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
    ForGood(Error),
    /// No server has processed the request, or it is safe to repeat. The error's stage says which.
    UseTcp(Error),
}

impl Call {
    pub(crate) async fn send(self) -> Result<Reply, Failed> {
        let queue = self.origin.queue(&self.runtime);
        if let Some(_permit) = queue.try_inline() {
            return self.send_in_turn(Schedule::of(&self.request), None).await;
        }
        let executor = self.runtime.executor.clone();
        let request = self.request.clone();
        let send = async move |admitted: Admitted| {
            self.send_in_turn(admitted.ticket.schedule(), Some(admitted.since)).await
        };
        queue.send(executor, &request, false, send).await.map_err(Failed::ForGood)?
    }

    async fn send_in_turn(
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
            in_time.map_err(|error| Failed::ForGood(error.with_sent(true)))?;
            stream.lease.info.note_on(&self.request, waiting_since, true);
            let leaves_if_silent = !was_sent && self.may_be_repeated();
            let status = stream.lease.status.subscribe();
            let watch = stream.lease.info.watch_address(&self.request);
            let outcome = exchange::exchange(self, stream, leaves_if_silent).await;
            if let Some(watch) = watch {
                watch.end(outcome.as_ref().map(Reply::status), true);
            }
            let failure = match outcome {
                // The alternative does not serve this origin after all, and any method may go elsewhere.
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
            let has_left =
                leaves_if_silent && kind == FailureKind::Unanswered && status.borrow().is_silent;
            match next {
                Next::Fail if has_left => return Err(self.fall_back(error, true)),
                Next::Fail => return Err(Failed::ForGood(error)),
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
        if self.may_use_tcp { Failed::UseTcp(error) } else { Failed::ForGood(error) }
    }

    /// Whether it may be sent again when its path falls silent. A key counts only if retry is on, as elsewhere.
    fn may_be_repeated(&self) -> bool {
        let request = &self.request;
        let has_key = self.may_use_tcp && request.is_repeatable() && request.config().has_retry();
        (request.is_idempotent() || has_key) && request.body().is_replayable()
    }

    /// Whether it would do no harm to arrive while a second copy does.
    pub(crate) fn only_reads(&self) -> bool {
        self.request.method().is_safe() && self.request.body().length() == Some(0)
    }
}
