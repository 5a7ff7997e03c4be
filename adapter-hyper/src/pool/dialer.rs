//! The task that opens a host's connections, for as long as calls wait or attempts are under way.
//!
//! An attempt belongs to no call. It goes on when the call that it was begun for leaves, and its
//! connection goes to whichever call has waited longest. Spare attempts end once no call needs
//! them, since an unused connection would occupy a server that takes one at a time.

use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::pin::{Pin, pin};
use std::sync::{Arc, Weak};
use std::task::Poll;
use std::time::{Duration, Instant};

use axios_core::__private::{clock, lock};
use axios_core::adapter::sleep;
use axios_core::{Error, Result};
use futures_util::future::{Either, FutureExt, select};

use super::Host;
use super::host::Waiter;
use super::pacing::{DialState, HEDGE_DELAY};
use crate::connect::{self, Opened};
use crate::http2;
use crate::runtime::isolate;
use crate::settings::Setup;
use crate::task::Task;

/// How often time limits are looked at.
const TICK: Duration = Duration::from_millis(50);
/// How long an attempt that nobody waits for may take, where connecting has no time limit.
const MAX_UNWANTED_TIME: Duration = Duration::from_secs(30);

struct Dialer {
    host: Arc<Host>,
    /// Oldest first.
    attempts: Vec<Attempt>,
    last_begun: Instant,
    has_ended: bool,
}

struct Attempt {
    task: Task<()>,
    began: Instant,
    purpose: Purpose,
}

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Needed,
    Hedge,
}

/// Called on the runtime that the host's sockets belong to.
pub(super) fn start(host: Arc<Host>) {
    if let Some(pool) = host.pool.upgrade() {
        pool.ensure_reaper(&host);
    }
    lock(&host.state).has_spares = false;
    let runtime = host.setup.runtime.clone();
    let dialer =
        Dialer { host, attempts: Vec::new(), last_begun: clock::instant(), has_ended: false };
    runtime.spawn(Box::pin(dialer.run()));
}

impl Dialer {
    async fn run(mut self) {
        let host = self.host.clone();
        loop {
            self.expire();
            self.adjust_attempts();
            if self.has_ended {
                return;
            }
            let otherwise = pin!(async {
                select(pin!(host.waiter_added.notified()), sleep(TICK)).await;
            });
            let ended = match select(pin!(self.next_ended()), otherwise).await {
                Either::Left((ended, _)) => ended,
                Either::Right(_) => Vec::new(),
            };
            for (attempt, outcome) in ended {
                match outcome {
                    Ok(()) => self.succeeded(&attempt),
                    Err(error) => self.failed(&attempt, &error),
                }
            }
        }
    }

    fn next_ended(&mut self) -> impl Future<Output = Vec<(Attempt, Result<()>)>> {
        poll_fn(|cx| {
            let mut outcomes = Vec::new();
            let has_ended = |attempt: &mut Attempt| {
                let Poll::Ready(outcome) = Pin::new(&mut attempt.task).poll(cx) else {
                    return false;
                };
                outcomes.push(outcome);
                true
            };
            let ended: Vec<_> = self.attempts.extract_if(.., has_ended).collect();
            if ended.is_empty() {
                Poll::Pending
            } else {
                Poll::Ready(ended.into_iter().zip(outcomes).collect())
            }
        })
    }

    /// Each call and each attempt has the whole of `connect_timeout`.
    fn expire(&mut self) {
        let limit = self.host.setup.settings.connect_timeout;
        if !limit.is_zero() {
            self.attempts.retain(|attempt| clock::since(attempt.began) < limit);
            let timed_out = || connect::timed_out(&self.host.route, limit);
            self.fail_waiters(usize::MAX, |waiter| clock::since(waiter.since) >= limit, timed_out);
        }
    }

    fn adjust_attempts(&mut self) {
        // A connection may have found room for more streams.
        self.host.lease_free_streams(lock(&self.host.state));
        let mut state = lock(&self.host.state);
        state.waiters.retain(|waiter| !waiter.deliver.is_closed());
        // One reading, since the plan compares these times with each other.
        let now = clock::instant();
        let Some(longest_wait) = state.waiters.front().map(|waiter| now - waiter.since) else {
            let has_pool = self.host.pool.strong_count() > 0;
            self.attempts
                .retain(|attempt| has_pool && clock::since(attempt.began) < MAX_UNWANTED_TIME);
            self.has_ended = self.attempts.is_empty();
            state.has_dialer = !self.has_ended;
            return;
        };
        let last_served = state.last_served.unwrap_or(self.last_begun);
        let last_progress = last_served.max(self.last_begun);
        let dial_state = DialState {
            waiters: state.waiters.len(),
            longest_wait,
            calls_per_connection: state.calls_per_connection,
            attempts: self.attempts.iter().map(|attempt| now - attempt.began).collect(),
            since_progress: now - last_progress,
            // Every other permit stands for a connection or stream that is busy.
            limit: self.host.queue.available() + state.waiters.len(),
        };
        drop(state);
        let plan = dial_state.plan();
        if let Some(at) = plan.give_up {
            self.attempts.remove(at);
        }
        for _ in 0..plan.needed {
            self.begin(Purpose::Needed);
        }
        if plan.hedge && self.host.setup.settings.hedges {
            self.begin(Purpose::Hedge);
        }
    }

    fn begin(&mut self, purpose: Purpose) {
        let panicked = |_| Err(Error::network("the resolver or the connector panicked"));
        let connecting = AssertUnwindSafe(open(self.host.clone())).catch_unwind();
        let connecting = connecting.map(move |caught| caught.unwrap_or_else(panicked));
        let Setup { settings, runtime } = &*self.host.setup;
        if self.attempts.iter().any(|slow| clock::since(slow.began) >= HEDGE_DELAY) {
            lock(&self.host.state).has_spares = true;
        }
        // Before it can run, or its failure would go to calls that came after it.
        self.last_begun = clock::instant();
        let task =
            Task::spawn(&**runtime, isolate(settings.has_users_code_in_dialing(), connecting));
        self.attempts.push(Attempt { task, began: self.last_begun, purpose });
    }

    fn succeeded(&mut self, attempt: &Attempt) {
        if lock(&self.host.state).are_attempts_surplus() {
            self.attempts.clear();
        } else {
            // One that a much later attempt has overtaken has stalled.
            self.attempts.retain(|other| other.began + HEDGE_DELAY > attempt.began);
        }
    }

    /// A failure goes to calls that were waiting when its attempt began, as many as the connection
    /// would have served. Those that came later get an attempt of their own.
    fn failed(&mut self, attempt: &Attempt, error: &Error) {
        // A small server may refuse a second connection while it works on the first.
        if attempt.purpose == Purpose::Hedge
            && self.attempts.iter().any(|other| other.began < attempt.began)
        {
            return;
        }
        let count = lock(&self.host.state).calls_per_connection;
        self.fail_waiters(count, |waiter| waiter.since <= attempt.began, || error.clone());
    }

    /// Fails up to `count` of the calls that have waited longest.
    fn fail_waiters(
        &self,
        mut count: usize,
        is_due: impl Fn(&Waiter) -> bool,
        error: impl Fn() -> Error,
    ) {
        while count > 0 {
            let mut state = lock(&self.host.state);
            if !state.waiters.front().is_some_and(&is_due) {
                return;
            }
            let Some(waiter) = state.waiters.pop_front() else { return };
            drop(state);
            if waiter.deliver.send(Err(error())).is_ok() {
                count -= 1;
            }
        }
    }
}

/// A runtime drops its tasks as it shuts down. The waiting calls then hear that it is gone.
impl Drop for Dialer {
    fn drop(&mut self) {
        if !self.has_ended {
            let mut state = lock(&self.host.state);
            state.has_dialer = false;
            let waiters = std::mem::take(&mut state.waiters);
            drop(state);
            drop(waiters);
        }
    }
}

/// One attempt, which ends when its connection has taken all the waiting calls that it can.
async fn open(host: Arc<Host>) -> Result<()> {
    let began = clock::instant();
    let versions = lock(&host.state).versions;
    let tcp = host.setup.settings.tcp;
    let opened = connect::open(&host.setup, &host.route, versions, tcp, &host.stalled).await?;
    let Some((connection, pending_settings)) = admit(&host, opened, began) else { return Ok(()) };
    pending_settings.wait().await?;
    let mut state = lock(&host.state);
    if let Some(connection) = connection.upgrade()
        && !connection.is_new()
        && state.versions == versions
    {
        state.calls_per_connection = connection.capacity().max(1);
    }
    host.lease_free_streams(state);
    Ok(())
}

/// Hands a connection to the host, unless another has opened since `began` and served every call.
fn admit(
    host: &Arc<Host>,
    opened: Opened,
    began: Instant,
) -> Option<(Weak<http2::Connection>, http2::PendingSettings)> {
    let mut last_admitted = lock(&host.last_admitted);
    let is_overtaken = last_admitted.is_some_and(|admitted| admitted > began);
    if is_overtaken && lock(&host.state).are_attempts_surplus() {
        return None;
    }
    *last_admitted = Some(clock::instant());
    match opened {
        Opened::Http1(connection) => {
            lock(&host.state).calls_per_connection = 1;
            host.offer(connection);
            None
        }
        Opened::Http2(connection, pending_settings) => {
            let weak = Arc::downgrade(&connection);
            host.add_shared(connection);
            Some((weak, pending_settings))
        }
    }
}
