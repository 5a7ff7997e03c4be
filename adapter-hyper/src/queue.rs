//! The limit on one host's calls, for TCP and for HTTP/3.
//!
//! A caller may stop polling at any time, as `buffer_unordered` does while the body of its loop runs.
//! So a call that has to wait runs in a task, which returns its permit whatever the caller does.

use std::sync::{Arc, Mutex, Weak};
use std::time::{Duration, Instant};

use axios_core::__private::{Permit, Queue, Ticket, clock, lock};
use axios_core::adapter::{Reply, sleep};
use axios_core::{Request, Result};
use futures_util::future::Either;
use http::StatusCode;
use http::header::SET_COOKIE;

use crate::runtime::{Executor, isolate};
use crate::task::Task;

/// How long a permit is held for a caller who has to sign a request again. That keeps the calls in order,
/// and saves the others from being withdrawn too. Under an adapter that wraps the transport, it is also the
/// caller's time to see a 401 or a cookie before the next request is sent.
const MAX_HOLD_TIME: Duration = Duration::from_millis(100);

/// One host's permits, and the calls that wait for one.
#[derive(Debug)]
pub struct HostQueue {
    permits: Arc<Queue>,
    /// The last hold that ran out, and when. Until its caller is polled again and drops it, the callers
    /// who were queued at that time are probably not polled either, and get no hold.
    expired_hold: Mutex<Option<(Weak<HeldPermit>, Instant)>>,
}

/// A queued call whose turn has come.
#[derive(Debug)]
pub struct Admitted {
    /// What stops the call.
    pub ticket: Ticket,
    /// It is released after the response's head, unless this is kept.
    pub permit: Arc<Permit>,
    /// When the call began to wait.
    pub since: Instant,
}

impl HostQueue {
    /// A queue that runs `limit` calls at once.
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { permits: Queue::new(limit), expired_hold: Mutex::default() })
    }

    /// As [`Queue::try_inline`].
    pub fn try_inline(&self) -> Option<(Permit, usize)> {
        self.permits.try_inline()
    }

    pub(crate) fn available(&self) -> usize {
        self.permits.available()
    }

    /// Waits for a permit and calls `send`, all in a task. An error of `send`'s own type comes out as it is.
    pub fn send<E, F>(
        self: Arc<Self>,
        executor: Arc<dyn Executor>,
        request: &Request,
        has_users_sockets: bool,
        send: impl FnOnce(Admitted) -> F + Send + 'static,
    ) -> Task<Result<Reply, E>>
    where
        E: Send + 'static,
        F: Future<Output = Result<Reply, E>> + Send,
    {
        let since = clock::instant();
        let ticket = Ticket::of(request);
        ticket.note_queued();
        ticket.note_queue_time(Duration::MAX);
        // Joins the queue now, since tasks do not start in order.
        let place = match self.claim(&ticket) {
            Some(held) => Either::Left(held),
            None => Either::Right(self.permits.join(ticket.schedule().order)),
        };
        let has_users_code = has_users_sockets
            || ticket.has_users_code()
            || request.body().as_bytes().is_none()
            || request.upload_meter().is_some();
        let request = request.clone();
        let spawner = executor.clone();
        let task = async move {
            let hold = |permit| self.hold(permit, since, &*executor);
            let wait_and_send = async {
                let permit = match place {
                    // The request was signed in its turn.
                    Either::Left(held) => held,
                    Either::Right(turn) => {
                        let permit = Arc::new(turn.await);
                        if ticket.has_old_credentials() {
                            return Err(ticket.withdraw(hold(permit)));
                        }
                        permit
                    }
                };
                ticket.note_queue_time(clock::since(since));
                let admitted = Admitted { ticket: ticket.clone(), permit: permit.clone(), since };
                let outcome = ticket.unless_stalled(send(admitted)).await?;
                if let Ok(reply) = &outcome {
                    ticket.report_head(reply);
                    if may_change_credentials(reply) {
                        ticket.keep_until_answered(|| hold(permit));
                    }
                }
                Ok(outcome)
            };
            ticket.run(request.config(), wait_and_send).await
        };
        Task::spawn(&*spawner, isolate(has_users_code, task))
    }

    fn hold(
        self: &Arc<Self>,
        permit: Arc<Permit>,
        queued_at: Instant,
        executor: &dyn Executor,
    ) -> Arc<HeldPermit> {
        if let Some((expired, expired_at)) = &*lock(&self.expired_hold)
            && expired.strong_count() > 0
            && queued_at < *expired_at
        {
            return Arc::default();
        }
        let held = Arc::new(HeldPermit(Mutex::new(Some(permit))));
        let unclaimed = Arc::downgrade(&held);
        let queue = self.clone();
        executor.spawn(Box::pin(async move {
            sleep(MAX_HOLD_TIME).await;
            if let Some(_permit) = unclaimed.upgrade().and_then(|held| held.take()) {
                *lock(&queue.expired_hold) = Some((unclaimed, clock::instant()));
            }
        }));
        held
    }

    fn claim(&self, ticket: &Ticket) -> Option<Arc<Permit>> {
        let permit = ticket.take_permit()?.downcast_ref::<HeldPermit>()?.take()?;
        permit.is_of(&self.permits).then_some(permit)
    }
}

fn may_change_credentials(reply: &Reply) -> bool {
    reply.status() == StatusCode::UNAUTHORIZED || reply.headers().contains_key(SET_COOKIE)
}

/// A permit that is kept while a caller updates its credentials.
#[derive(Default)]
struct HeldPermit(Mutex<Option<Arc<Permit>>>);

impl HeldPermit {
    fn take(&self) -> Option<Arc<Permit>> {
        lock(&self.0).take()
    }
}
