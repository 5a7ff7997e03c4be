//! One request over HTTP/3: its turn, and when it may go again or over TCP.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use axios_core::__private::clock;
use axios_core::adapter::{Reply, sleep};
use axios_core::{Error, Request};
use http::StatusCode;
use http::header::SET_COOKIE;
use tokio::sync::Semaphore;

use crate::adapter::Shared;
use crate::exchange::{self, Failure, FailureKind};
use crate::origin::Origin;
use crate::permit::HeldPermit;
use crate::runtime::Runtime;

/// How often a request that no server has processed, as after GOAWAY, is sent again while the
/// server answers no other.
const MAX_RESENDS: u32 = 32;
/// How often after the server has rejected it. The pauses double, and come to two and a half seconds.
const MAX_REJECTIONS: u32 = 8;
const INITIAL_BACKOFF: Duration = Duration::from_millis(10);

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

/// How often a call has had to start over since its origin last answered anyone.
#[derive(Default)]
pub(crate) struct Setbacks {
    pub(crate) count: u32,
    answers: u64,
}

impl Setbacks {
    pub(crate) fn note(&mut self, origin: &Origin) {
        let answers = origin.answers.load(Relaxed);
        self.count = if answers == self.answers { self.count + 1 } else { 1 };
        self.answers = answers;
    }
}

impl Call {
    /// A call on a busy origin runs in a task. Permits then come back even if no caller is polled.
    pub(crate) async fn send(self) -> Result<Reply, Failed> {
        let permits = self.origin.permits(&self.runtime.handle);
        let kept_for_tasks = self.shared.settings.transport.max_connections_per_host().div_ceil(8);
        if permits.available_permits() > kept_for_tasks
            && let Ok(_permit) = permits.try_acquire()
        {
            return self.send_in_turn(None).await;
        }
        let task = self.runtime.clone().spawn(self.queue_and_send(permits, clock::instant()));
        task.await.map_err(Failed::ForGood)?
    }

    async fn queue_and_send(
        self,
        permits: Arc<Semaphore>,
        since: Instant,
    ) -> Result<Reply, Failed> {
        let held = HeldPermit::claim(&self.request, &permits);
        let was_signed_in_its_turn = held.is_some();
        let permit = match held {
            Some(permit) => permit,
            None => permits.acquire_owned().await.expect("nothing closes the semaphore"),
        };
        if !was_signed_in_its_turn && self.request.is_outdated() {
            let held = HeldPermit::hold(permit, &self.runtime);
            return Err(Failed::ForGood(self.request.withdraw(held)));
        }
        let reply = self.send_in_turn(Some(since)).await?;
        if reply.status() == StatusCode::UNAUTHORIZED || reply.headers().contains_key(SET_COOKIE) {
            self.request.keep_until_answered(|| HeldPermit::hold(permit, &self.runtime));
        }
        Ok(reply)
    }

    async fn send_in_turn(&self, mut waiting_since: Option<Instant>) -> Result<Reply, Failed> {
        let mut was_sent = false;
        let mut resends = Setbacks::default();
        let mut rejections = 0;
        loop {
            let stream = self.checkout(&mut waiting_since).await;
            let stream =
                stream.map_err(|error| self.fall_back(error.while_connecting(), was_sent))?;
            stream.lease.note_on(&self.request, waiting_since);
            let may_repeat = self.request.is_idempotent() && !was_sent;
            let leaves_if_silent = may_repeat && self.only_reads();
            let status = stream.lease.status.subscribe();
            let outcome = exchange::exchange(self, stream, leaves_if_silent).await;
            let Failure { error, kind } = match outcome {
                // The alternative does not serve this origin after all, and any method may go elsewhere.
                Ok(reply)
                    if reply.status() == StatusCode::MISDIRECTED_REQUEST && self.may_use_tcp =>
                {
                    self.origin.mark_broken();
                    if !self.request.body().is_replayable() {
                        return Ok(reply);
                    }
                    FailureKind::NeedsTcp.with(Error::network("the HTTP/3 server answered 421"))
                }
                Ok(reply) => return Ok(reply),
                Err(failure) => failure,
            };
            if matches!(kind, FailureKind::NeedsTcp | FailureKind::Unanswered) && self.may_use_tcp {
                self.origin.mark_broken();
            }
            match kind {
                FailureKind::Final => return Err(Failed::ForGood(error.with_sent(true))),
                FailureKind::Unanswered if !may_repeat => {
                    return Err(Failed::ForGood(error.with_sent(true)));
                }
                FailureKind::Unanswered => was_sent = true,
                FailureKind::GoAway => resends.note(&self.origin),
                FailureKind::Rejected => rejections += 1,
                FailureKind::NeedsTcp => {}
            }
            if !self.request.body().is_replayable() {
                return Err(Failed::ForGood(error.with_sent(was_sent)));
            }
            let may_resend = match kind {
                FailureKind::GoAway => resends.count <= MAX_RESENDS,
                FailureKind::Rejected => {
                    !self.may_use_tcp
                        && rejections <= MAX_REJECTIONS
                        && resends.count <= MAX_RESENDS
                }
                FailureKind::Unanswered => !self.may_use_tcp,
                FailureKind::NeedsTcp | FailureKind::Final => false,
            };
            if !may_resend {
                return Err(self.fall_back(error, was_sent));
            }
            if kind == FailureKind::Rejected {
                sleep(INITIAL_BACKOFF * (1 << (rejections - 1))).await;
                // The rejection may only have overtaken the GOAWAY that explains it.
                if status.borrow().goaway.is_some() {
                    rejections -= 1;
                    resends.note(&self.origin);
                }
            }
        }
    }

    fn fall_back(&self, error: Error, was_sent: bool) -> Failed {
        let error = error.with_sent(was_sent);
        if self.may_use_tcp { Failed::UseTcp(error) } else { Failed::ForGood(error) }
    }

    /// Whether it would do no harm to arrive while a second copy does.
    pub(crate) fn only_reads(&self) -> bool {
        self.request.method().is_safe() && self.request.body().length() == Some(0)
    }
}
