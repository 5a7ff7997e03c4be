//! The limit on concurrent calls to one host, used for both TCP and HTTP/3.
//!
//! A caller may stop polling at any time, as `buffer_unordered` does while the body of its loop runs. So a
//! call that has to wait runs in a spawned task, which frees the call's slot (its `Permit`) whatever the
//! caller does. The task learns of the call's deadline, cancellation and credentials from the request's
//! `Ticket`.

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

/// How long a call's slot in the per-host limit stays reserved while its caller puts new credentials on the
/// request. The reservation keeps calls in order. It also saves the calls queued behind from being returned
/// to their callers for outdated credentials too. When a user's adapter wraps `Transport`, this is also how
/// long the caller has to process a 401 or a `Set-Cookie` before the next request is sent.
const MAX_HOLD_TIME: Duration = Duration::from_millis(100);

/// One host's limit on concurrent calls: a `Permit` for each running call, and the calls that wait for one.
#[derive(Debug)]
pub struct HostQueue {
    permits: Arc<Queue>,
    /// The most recent reservation of a `Permit` that expired unclaimed, and when it expired. The caller that
    /// it was for is not being polled, so other callers that were queued at that time probably are not
    /// either. They get no reservation until that caller is polled again and drops its `HeldPermit`.
    expired_hold: Mutex<Option<(Weak<HeldPermit>, Instant)>>,
}

/// A queued call that the per-host limit now allows to run.
#[derive(Debug)]
pub struct Admitted {
    /// The call's deadline and cancellation.
    pub ticket: Ticket,
    /// The call's slot in the per-host limit. It is released once the response headers arrive, unless the
    /// code that sends the request keeps this `Arc`.
    pub permit: Arc<Permit>,
    /// When the call began to wait.
    pub since: Instant,
}

impl HostQueue {
    /// Creates a queue that runs up to `limit` calls at once.
    pub fn new(limit: usize) -> Arc<Self> {
        Arc::new(Self { permits: Queue::new(limit), expired_hold: Mutex::default() })
    }

    /// Tries to take a slot in the per-host limit without queueing. See [`Queue::try_inline`].
    pub fn try_inline(&self) -> Option<(Permit, usize)> {
        self.permits.try_inline()
    }

    pub(crate) fn available(&self) -> usize {
        self.permits.available()
    }

    /// Spawns a task that waits for a slot in the per-host limit, and then calls `send`. An error from `send`
    /// is passed through unchanged, as the inner `Result`.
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
        // Join the queue before spawning, since tasks do not start in the order in which they were spawned.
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
                    // The request got its credentials while this slot was reserved for it, so there is no
                    // need to check whether they are outdated.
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

/// A slot in the per-host limit that is reserved while a caller updates its request's credentials.
#[derive(Default)]
struct HeldPermit(Mutex<Option<Arc<Permit>>>);

impl HeldPermit {
    fn take(&self) -> Option<Arc<Permit>> {
        lock(&self.0).take()
    }
}
