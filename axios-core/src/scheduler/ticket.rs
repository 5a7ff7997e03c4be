//! The `Ticket` type, which holds the deadline, cancel tokens and hooks that a request carries into the
//! adapter.
//!
//! A queued request runs in a spawned task, and the caller's future might go unpolled for a long time. The
//! `Ticket` lets that task detect by itself that the call was cancelled or timed out, or that the request's
//! credentials have changed.

use std::fmt;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::task::Poll;
use std::time::Duration;

use super::StallTimeout;
use crate::adapter::Reply;
use crate::cancel::Cancellers;
use crate::platform::{SharedAny, lock};
use crate::{Config, Error, ErrorKind, Request, Result, Stage};

/// A callback that returns true if the credentials that a layer put on a request are still current.
pub(crate) type CredentialCheck = Arc<shared_dyn!(Fn() -> bool)>;
/// A callback that passes a response's status and headers to a layer.
pub(crate) type HeadHook = Arc<shared_dyn!(Fn(&Reply))>;

/// A request's queue priority, deadline and cancel tokens, and the callbacks that each `HopLayer` registered
/// for it.
#[derive(Clone, Default)]
pub struct Ticket {
    pub(crate) schedule: Schedule,
    pub(crate) cancellers: Option<Cancellers>,
    pub(crate) hooks: Option<Arc<Hooks>>,
    pub(crate) stall: Option<Arc<StallTimeout>>,
}

/// A request's queue priority and deadline. The rest of the [`Ticket`] is needed only if the request runs in
/// a spawned task, rather than in the caller's future.
#[derive(Clone, Copy, Debug, Default)]
pub struct Schedule {
    /// The call's priority in queues. A call that began earlier has a lower value.
    pub order: u64,
    pub(crate) deadline: Option<Deadline>,
}

/// The time at which a timeout expires. An earlier deadline compares as less.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Deadline {
    pub(crate) at: Duration,
    /// The timeout's length, for the error message.
    pub(crate) limit: Duration,
}

#[derive(Default)]
pub(crate) struct Hooks {
    pub(crate) checks: Vec<CredentialCheck>,
    pub(crate) on_head: Vec<HeadHook>,
    /// The request's slot in the adapter's concurrency limit, as a value that this crate never inspects. It
    /// is handed back to the adapter with the call's next request.
    pub(crate) permit: Mutex<Option<SharedAny>>,
    /// How long the request was queued by its host's concurrency limit. `Duration::MAX` while it is still
    /// queued.
    pub(crate) queue_time: Mutex<Duration>,
    pub(crate) is_withdrawn: AtomicBool,
    pub(crate) skips_checks: AtomicBool,
}

impl Schedule {
    /// Returns the request's `Schedule`. An adapter must call this before its first `.await`: a layer might
    /// send the same `Request` again, which overwrites the value.
    pub fn of(request: &Request) -> Self {
        request.0.notes.with_ticket(|ticket| ticket.schedule)
    }

    /// Checks the deadline. Adapters call this before they write a request.
    ///
    /// # Errors
    /// If the deadline has passed.
    #[inline]
    pub fn check(&self, config: &Config) -> Result<()> {
        match self.time_left(config) {
            Some(Duration::ZERO) => Err(self.timed_out(config)),
            _ => Ok(()),
        }
    }

    #[inline]
    fn time_left(&self, config: &Config) -> Option<Duration> {
        Some(self.deadline?.at.saturating_sub(config.get_adapter()?.now()))
    }

    #[cold]
    fn timed_out(&self, config: &Config) -> Error {
        let limit = self.deadline.map_or(Duration::ZERO, |deadline| deadline.limit);
        Error::timeout("timeout", limit, config)
    }
}

impl Ticket {
    /// Returns the request's `Ticket`. An adapter must call this before its first `.await`: a layer might
    /// send the same `Request` again, which overwrites the value.
    pub fn of(request: &Request) -> Self {
        request.0.notes.with_ticket(|ticket| ticket.clone())
    }

    /// Returns the request's queue priority and deadline.
    pub fn schedule(&self) -> Schedule {
        self.schedule
    }

    /// Returns true if [`run`](Self::run) polls user code, namely a future given as a cancellation signal.
    pub fn has_users_code(&self) -> bool {
        self.cancellers.as_ref().is_some_and(Cancellers::has_signal)
    }

    /// Runs `work`, and never polls it again once the call is cancelled or has timed out.
    ///
    /// # Errors
    /// The error from `work`, or the cancellation or timeout error that stopped it.
    pub async fn run<T>(
        &self,
        config: &Config,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let time_left = self.schedule.time_left(config);
        let mut alarm = time_left.and_then(|left| Some(config.get_adapter()?.alarm(left)));
        let mut work = pin!(work);
        let with_deadline = pin!(poll_fn(|cx| {
            let has_fired = alarm.as_mut().is_some_and(|alarm| alarm.as_mut().poll(cx).is_ready());
            if has_fired || self.schedule.check(config).is_err() {
                return Poll::Ready(Err(self.schedule.timed_out(config).with_sent(true)));
            }
            work.as_mut().poll(cx)
        }));
        let Some(cancellers) = &self.cancellers else { return with_deadline.await };
        let mut listener = cancellers.listen();
        listener.check()?;
        listener.race(with_deadline).await
    }

    /// Returns true if a layer has newer credentials than those on the request.
    pub fn has_old_credentials(&self) -> bool {
        self.checks().iter().any(|is_current| !is_current())
    }

    /// Records that the request left the queue unsent, and returns the error to fail it with. `permit`, its
    /// slot in the concurrency limit, is kept for the request that replaces it. See [`Request::withdraw`].
    pub fn withdraw(&self, permit: SharedAny) -> Error {
        if let Some(hooks) = &self.hooks {
            *lock(&hooks.permit) = Some(permit);
            hooks.is_withdrawn.store(true, Relaxed);
        }
        Error::new(ErrorKind::Cancelled, Withdrawn.to_string()).with_source(Withdrawn)
    }

    /// Keeps the request's slot in the concurrency limit until each `HopLayer` has processed the response.
    /// See [`Request::keep_until_answered`].
    pub fn keep_until_answered(&self, permit: impl FnOnce() -> SharedAny) {
        if let Some(hooks) = &self.hooks
            && !self.checks().is_empty()
        {
            let permit = permit();
            *lock(&hooks.permit) = Some(permit);
        }
    }

    /// Takes the slot in the concurrency limit that the same call's previous request kept. See
    /// [`Request::take_permit`].
    pub fn take_permit(&self) -> Option<SharedAny> {
        lock(&self.hooks.as_ref()?.permit).take()
    }

    /// Records how long the request was queued by its host's concurrency limit. Pass `Duration::MAX` while it
    /// is still queued.
    pub fn note_queue_time(&self, time: Duration) {
        if let Some(hooks) = &self.hooks {
            *lock(&hooks.queue_time) = time;
        }
    }

    /// Passes the response's status and headers to the callbacks that layers registered. Call this before
    /// letting the next queued request start.
    pub fn report_head(&self, reply: &Reply) {
        for hook in self.hooks.iter().flat_map(|hooks| &hooks.on_head) {
            hook(reply);
        }
    }

    fn checks(&self) -> &[CredentialCheck] {
        match &self.hooks {
            Some(hooks) if !hooks.skips_checks.load(Relaxed) => &hooks.checks,
            _ => &[],
        }
    }

    /// Fails if the call has been cancelled or has timed out.
    pub(crate) fn check(&self, config: &Config) -> Result<()> {
        if let Some(cancellers) = &self.cancellers {
            cancellers.listen().check()?;
        }
        self.schedule.check(config)
    }
}

/// # For adapter authors
///
/// An adapter that queues requests uses these methods to ensure that a request is sent with the newest
/// credentials, and is not sent at all once its call has ended.
impl Request {
    /// Returns true if the request must not be sent as it is, because its credentials have changed or its
    /// call was cancelled or timed out. Check this when the request reaches the front of your queue, and
    /// [`withdraw`](Self::withdraw) the request if it is outdated.
    pub fn is_outdated(&self) -> bool {
        let ticket = Ticket::of(self);
        ticket.check(self.config()).is_err() || ticket.has_old_credentials()
    }

    /// Returns the error that the adapter should fail an outdated request with.
    ///
    /// If only the credentials are outdated, the layers never see the error, and the adapter gets a
    /// replacement request with the new credentials. Pass the request's slot in your concurrency limit as
    /// `permit`: calling [`take_permit`](Self::take_permit) on the replacement returns it. If the caller has
    /// stopped polling, the replacement never arrives, so make `permit` expire after a while.
    pub fn withdraw(&self, permit: SharedAny) -> Error {
        let ticket = Ticket::of(self);
        ticket.check(self.config()).err().unwrap_or_else(|| ticket.withdraw(permit))
    }

    /// If the request has credentials that can change, keeps `permit` (its slot in your concurrency limit)
    /// until each `HopLayer` has processed the response. That way, if the response is a 401 or sets a cookie,
    /// the requests queued behind this one are not sent with the old credentials.
    pub fn keep_until_answered(&self, permit: impl FnOnce() -> SharedAny) {
        Ticket::of(self).keep_until_answered(permit);
    }

    /// Takes the permit (a slot in your concurrency limit) that the same call's previous request passed to
    /// [`withdraw`](Self::withdraw) or [`keep_until_answered`](Self::keep_until_answered). A request that has
    /// such a permit got its credentials after reaching the front of the queue, and should be sent
    /// immediately.
    pub fn take_permit(&self) -> Option<SharedAny> {
        Ticket::of(self).take_permit()
    }

    /// Turns off the check for outdated credentials, so that this request is sent unchanged however long it
    /// is queued. For use by an adapter that wraps another adapter.
    #[doc(hidden)]
    pub fn never_withdraw(&self) {
        if let Some(hooks) = Ticket::of(self).hooks {
            hooks.skips_checks.store(true, Relaxed);
        }
    }
}

impl fmt::Debug for Ticket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ticket").field("schedule", &self.schedule).finish_non_exhaustive()
    }
}

#[derive(Debug)]
struct Withdrawn;

impl fmt::Display for Withdrawn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the request was withdrawn to take newer credentials")
    }
}

impl std::error::Error for Withdrawn {}

/// Returns true if the error means that the request was not sent. Also searches the error's causes for
/// `Withdrawn`, the marker for a request that left a queue unsent, since one adapter can wrap another's
/// error.
pub(crate) fn is_unsent(error: &Error) -> bool {
    error.stage() == Stage::NotSent || error.downcast_ref::<Withdrawn>().is_some()
}
