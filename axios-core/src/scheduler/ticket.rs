//! What a request carries while an adapter has it.
//!
//! A queued request runs in a task, and its caller may not be polled for a long time. So the task must
//! be able to tell by itself that the call has been cancelled or has timed out, and that the request's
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

/// Returns whether one layer's credentials on a request are still the newest.
pub(crate) type Check = Arc<shared_dyn!(Fn() -> bool)>;
/// Shows one layer a response's head.
pub(crate) type HeadHook = Arc<shared_dyn!(Fn(&Reply))>;

/// A request's order, deadline and cancellation, and its hop layers' hooks.
#[derive(Clone, Default)]
pub struct Ticket {
    pub(crate) schedule: Schedule,
    pub(crate) cancellers: Option<Cancellers>,
    pub(crate) hooks: Option<Arc<Hooks>>,
    pub(crate) stall: Option<Arc<StallTimeout>>,
}

/// The part of a [`Ticket`] that a request needs if its caller polls it.
#[derive(Clone, Copy, Debug, Default)]
pub struct Schedule {
    /// Lower for a call that began earlier.
    pub order: u64,
    pub(crate) deadline: Option<Deadline>,
}

/// The end of a timeout. The earlier of two is the lesser.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Deadline {
    pub(crate) at: Duration,
    /// The timeout's length, for the error message.
    pub(crate) limit: Duration,
}

#[derive(Default)]
pub(crate) struct Hooks {
    pub(crate) checks: Vec<Check>,
    pub(crate) on_head: Vec<HeadHook>,
    /// The adapter's own. It is handed back with the call's next request.
    pub(crate) permit: Mutex<Option<SharedAny>>,
    /// How long the request has waited for its host's limit. It is `MAX` while it waits.
    pub(crate) queue_time: Mutex<Duration>,
    pub(crate) is_withdrawn: AtomicBool,
    pub(crate) skips_checks: AtomicBool,
}

impl Schedule {
    /// The request's schedule. Read it before the first await, since a layer may send one request twice.
    pub fn of(request: &Request) -> Self {
        request.0.notes.with_ticket(|ticket| ticket.schedule)
    }

    /// Called before a request is written.
    ///
    /// # Errors
    /// If its deadline has passed.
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
    /// The request's ticket. Read it before the first await, since a layer may send one request twice.
    pub fn of(request: &Request) -> Self {
        request.0.notes.with_ticket(|ticket| ticket.clone())
    }

    /// Its order and deadline.
    pub fn schedule(&self) -> Schedule {
        self.schedule
    }

    /// Whether [`run`](Self::run) polls a future of the user's.
    pub fn has_users_code(&self) -> bool {
        self.cancellers.as_ref().is_some_and(Cancellers::has_signal)
    }

    /// Runs `work`, and never polls it again once the call is cancelled or has timed out.
    ///
    /// # Errors
    /// The work's own, or the reason why it was stopped.
    pub async fn run<T>(
        &self,
        config: &Config,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let time_left = self.schedule.time_left(config);
        let mut alarm = time_left.and_then(|left| Some(config.get_adapter()?.alarm(left)));
        let mut work = pin!(work);
        let in_time = pin!(poll_fn(|cx| {
            let has_rung = alarm.as_mut().is_some_and(|alarm| alarm.as_mut().poll(cx).is_ready());
            if has_rung || self.schedule.check(config).is_err() {
                return Poll::Ready(Err(self.schedule.timed_out(config).with_sent(true)));
            }
            work.as_mut().poll(cx)
        }));
        let Some(cancellers) = &self.cancellers else { return in_time.await };
        let mut listener = cancellers.listen();
        listener.check()?;
        listener.race(in_time).await
    }

    /// Whether a layer has newer credentials than those on the request.
    pub fn has_old_credentials(&self) -> bool {
        self.checks().iter().any(|is_current| !is_current())
    }

    /// As [`Request::withdraw`].
    pub fn withdraw(&self, permit: SharedAny) -> Error {
        if let Some(hooks) = &self.hooks {
            *lock(&hooks.permit) = Some(permit);
            hooks.is_withdrawn.store(true, Relaxed);
        }
        Error::new(ErrorKind::Cancelled, Withdrawn.to_string()).with_source(Withdrawn)
    }

    /// As [`Request::keep_until_answered`].
    pub fn keep_until_answered(&self, permit: impl FnOnce() -> SharedAny) {
        if let Some(hooks) = &self.hooks
            && !self.checks().is_empty()
        {
            let permit = permit();
            *lock(&hooks.permit) = Some(permit);
        }
    }

    /// As [`Request::take_permit`].
    pub fn take_permit(&self) -> Option<SharedAny> {
        lock(&self.hooks.as_ref()?.permit).take()
    }

    /// Says how long the request has waited for its host's limit, or with `MAX` that it is waiting.
    pub fn note_queue_time(&self, time: Duration) {
        if let Some(hooks) = &self.hooks {
            *lock(&hooks.queue_time) = time;
        }
    }

    /// Shows the layers a response's head. Call it before the next request gets this one's permit.
    pub fn report_head(&self, reply: &Reply) {
        for hook in self.hooks.iter().flat_map(|hooks| &hooks.on_head) {
            hook(reply);
        }
    }

    fn checks(&self) -> &[Check] {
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
/// An adapter that has a queue uses these, so that a request is sent with the newest credentials, and
/// not at all once its call has ended.
impl Request {
    /// Whether the request must not be sent as it is: its credentials have changed, or its call has
    /// been cancelled or has timed out. Ask when its turn comes, and if so [`withdraw`](Self::withdraw) it.
    pub fn is_outdated(&self) -> bool {
        let ticket = Ticket::of(self);
        ticket.check(self.config()).is_err() || ticket.has_old_credentials()
    }

    /// Returns the error with which to reject an outdated request. If only its credentials are old, the
    /// core hides the error from the layers, and hands `permit` back with the request that takes this
    /// one's place, through [`take_permit`](Self::take_permit). Its caller may no longer be polled, so let
    /// that expire.
    pub fn withdraw(&self, permit: SharedAny) -> Error {
        let ticket = Ticket::of(self);
        ticket.check(self.config()).err().unwrap_or_else(|| ticket.withdraw(permit))
    }

    /// Keeps a permit until the hop layers have seen the reply, if the request has credentials that
    /// can change. After a 401 or a new cookie, the calls behind it are then found outdated.
    pub fn keep_until_answered(&self, permit: impl FnOnce() -> SharedAny) {
        Ticket::of(self).keep_until_answered(permit);
    }

    /// The permit that the call's last request was withdrawn or answered with. A request that has one
    /// was signed in its turn, and should be sent at once.
    pub fn take_permit(&self) -> Option<SharedAny> {
        Ticket::of(self).take_permit()
    }

    /// Has an adapter that wraps the transport send this request as it is, however long it waits.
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

/// An adapter that wraps the transport may have wrapped its error too.
pub(crate) fn is_unsent(error: &Error) -> bool {
    error.stage() == Stage::NotSent || error.downcast_ref::<Withdrawn>().is_some()
}
