//! What bounds a call or a part of it, and the waits that do not count against its timeouts.
//!
//! When a timeout runs out, its work is polled one last time. The innermost wait then returns the timeout as
//! an error, which passes outwards through the layers. A layer that waits again is dropped, and the next one
//! out gets the error instead.

use std::future::{pending, poll_fn};
use std::pin::{Pin, pin};
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use futures_util::future::{Either, select};

use super::Call;
use crate::platform::lock;
use crate::scheduler::{Deadline, Schedule, Ticket};
use crate::{BoxFuture, CancelToken, Error, Result};

/// What ends a part of a call early.
#[derive(Clone, Default)]
pub(super) struct Bounds {
    /// On a clock that leaves out the paused time.
    deadline: Option<Deadline>,
    tokens: Vec<CancelToken>,
}

/// What only a call with bounded parts, or one that times out, needs.
#[derive(Default)]
pub(super) struct Limits {
    /// Those of the parts that are being polled.
    bounds: Mutex<Bounds>,
    /// The timeout's error, during the last poll of the part that has timed out.
    timeout: Mutex<Option<Error>>,
}

fn earlier(a: Option<Deadline>, b: Option<Deadline>) -> Option<Deadline> {
    a.into_iter().chain(b).min()
}

/// The time for which a call's timeouts have stood still.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct PausedTime {
    /// How many waits hold them now, and since when that has been so.
    waits: u32,
    since: Duration,
    /// The paused time before `since`.
    total: Duration,
}

impl PausedTime {
    pub(super) fn total_at(&self, now: Duration) -> Duration {
        let present = if self.waits > 0 { now.saturating_sub(self.since) } else { Duration::ZERO };
        self.total + present
    }

    fn alarm(&self, call: &Call<'_>, left: Duration) -> BoxFuture<'static, ()> {
        if self.waits == 0 { call.adapter.alarm(left) } else { Box::pin(pending()) }
    }
}

struct Pause<'a>(&'a Call<'a>);

impl<'a> Pause<'a> {
    fn begin(call: &'a Call<'a>) -> Self {
        call.count_waits(1);
        Self(call)
    }
}

impl Drop for Pause<'_> {
    fn drop(&mut self) {
        self.0.count_waits(-1);
    }
}

impl Call<'_> {
    /// Waits for something, such as a turn in a queue, while the call's timeout and the attempt's
    /// stand still. Cancelling and `total_timeout` still end the wait.
    pub async fn outside_timeout<T>(&self, wait: impl Future<Output = T>) -> T {
        let _pause = Pause::begin(self);
        wait.await
    }

    /// Whether the call is in such a wait now. Calls that wait for this one can then stop theirs too.
    pub fn is_outside_timeout(&self) -> bool {
        lock(&self.paused).waits > 0
    }

    /// Bounds a part of the call, such as an attempt. Like the call's own timeout, this one stands
    /// still [outside the timeout](Self::outside_timeout). Zero means none.
    ///
    /// The layers inside get the timeout as an error. A future that is only borrowed, such as
    /// `&mut attempt`, is left as it is, so you can go on with it.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # use std::time::Duration;
    /// # use axios::{Request, Response, Result, layer::Next};
    /// async fn attempt(request: &Request, next: Next<'_>) -> Result<Response> {
    ///     next.call().within(Duration::from_secs(2), next.run(request)).await
    /// }
    /// ```
    ///
    /// # Errors
    /// The work's own, or a timeout. Nobody knows how far work that was cut off had got, so that
    /// counts as [`Sent`](crate::Stage::Sent).
    pub async fn within<T>(
        &self,
        limit: Duration,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let is_borrowed = !needs_drop(&work);
        let mut work = pin!(work);
        if limit.is_zero() {
            return self.until_timeout(work).await;
        }
        let mut timer = Timer::start(self, limit);
        if is_borrowed {
            let timed_out = poll_fn(|cx| timer.poll(self, cx).map(|it| Err(it.with_sent(true))));
            return select(work, timed_out).await.factor_first().0;
        }
        let deadline = Some(Deadline { at: timer.deadline, limit });
        let narrow = |bounds: &mut Bounds| bounds.deadline = earlier(bounds.deadline, deadline);
        let work = pin!(self.until_timeout(self.bounded(narrow, work.as_mut())));
        self.race(|cx| timer.poll(self, cx).map(|error| error.with_sent(true)), work).await
    }

    /// Lets a token cancel a part of the call. Unlike a `select`, this also stops that part's
    /// queued requests while nobody polls the call.
    ///
    /// # Errors
    /// The work's own, or the token's.
    pub async fn unless_cancelled<T>(
        &self,
        token: &CancelToken,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let work = pin!(work);
        let work = self.bounded(|bounds| bounds.tokens.push(token.clone()), work);
        match select(token.cancelled(), work).await {
            Either::Left((cancelled, _)) => Err(cancelled),
            Either::Right((outcome, _)) => outcome,
        }
    }

    /// What is left of the attempt's timeout, if the layer that asks runs [within](Self::within) one.
    pub fn attempt_time_left(&self) -> Option<Duration> {
        let deadline = lock(&self.limits.get()?.bounds).deadline?;
        Some(deadline.at.saturating_sub(self.running_time()))
    }

    /// The narrower bounds hold only while `work` is polled, since a layer may run attempts side by side.
    fn bounded<T>(
        &self,
        narrow: impl Fn(&mut Bounds) + Unpin,
        mut work: Pin<&mut impl Future<Output = T>>,
    ) -> impl Future<Output = T> + Unpin {
        let bounds = &self.limits.get_or_init(Box::default).bounds;
        poll_fn(move |cx| {
            let outer = lock(bounds).clone();
            narrow(&mut lock(bounds));
            let polled = work.as_mut().poll(cx);
            *lock(bounds) = outer;
            polled
        })
    }

    /// The ticket for a request that the part being polled sends now.
    #[inline]
    pub(super) fn ticket(&self) -> Ticket {
        let schedule = Schedule { order: self.order(), deadline: None };
        let mut ticket =
            Ticket { schedule, cancellers: self.cancellers.clone(), ..Ticket::default() };
        let timeout = self.config.get_timeout().filter(|_| !self.is_in_background());
        if timeout.is_some() || self.total_timeout.is_some() || self.limits.get().is_some() {
            self.add_bounds(&mut ticket, timeout);
        }
        ticket
    }

    #[inline(never)]
    fn add_bounds(&self, ticket: &mut Ticket, timeout: Option<Duration>) {
        let mut deadline =
            timeout.map(|limit| Deadline { at: self.started.saturating_add(limit), limit });
        if let Some(limits) = self.limits.get() {
            let bounds = lock(&limits.bounds);
            deadline = earlier(deadline, bounds.deadline);
            if let Some(cancellers) = &mut ticket.cancellers {
                bounds.tokens.iter().for_each(|token| cancellers.add(token.clone()));
            }
        }
        let paused = lock(&self.paused);
        let running = deadline.filter(|_| paused.waits == 0);
        let running = running.map(|it| Deadline { at: it.at.saturating_add(paused.total), ..it });
        let total = self.total_timeout.as_ref().map(|total| total.deadline);
        ticket.schedule.deadline = earlier(running, total);
    }

    /// The adapter's time without the paused time.
    pub(super) fn running_time(&self) -> Duration {
        let now = self.adapter.now();
        now.saturating_sub(lock(&self.paused).total_at(now))
    }

    /// Runs the whole call's work within its `timeout` and its `total_timeout`. No limit costs no timer.
    #[inline]
    pub(crate) fn within_timeout<T>(
        &self,
        work: Pin<&mut impl Future<Output = Result<T>>>,
    ) -> impl Future<Output = Result<T>> {
        let mut timer = self.config.get_timeout().map(|limit| Timer::start(self, limit));
        let mut total = self.total_timeout.clone();
        let poll_timeouts = move |cx: &mut Context<'_>| {
            let polled = total.as_mut().map_or(Poll::Pending, |total| total.expiry.poll(cx));
            match &mut timer {
                Some(timer) if polled.is_pending() => timer.poll(self, cx),
                _ => polled,
            }
        };
        self.race(poll_timeouts, work)
    }

    fn race<T>(
        &self,
        mut poll_timeout: impl FnMut(&mut Context<'_>) -> Poll<Error>,
        mut work: Pin<&mut impl Future<Output = Result<T>>>,
    ) -> impl Future<Output = Result<T>> {
        poll_fn(move |cx| {
            if let Poll::Ready(outcome) = work.as_mut().poll(cx) {
                return Poll::Ready(outcome);
            }
            let error = ready!(poll_timeout(cx));
            Poll::Ready(self.poll_for_last_time(error, cx, work.as_mut()))
        })
    }

    #[cold]
    fn poll_for_last_time<T>(
        &self,
        error: Error,
        cx: &mut Context<'_>,
        work: Pin<&mut (dyn Future<Output = Result<T>> + '_)>,
    ) -> Result<T> {
        let timeout = &self.limits.get_or_init(Box::default).timeout;
        *lock(timeout) = Some(error.clone());
        self.is_timing_out.store(true, Relaxed);
        let polled = work.poll(cx);
        self.is_timing_out.store(false, Relaxed);
        let error = lock(timeout).take().unwrap_or(error);
        match polled {
            Poll::Ready(outcome) => outcome,
            Poll::Pending => Err(error),
        }
    }

    /// Whether the part that is being polled has timed out, and will not be polled again.
    pub(super) fn is_timing_out(&self) -> bool {
        self.is_timing_out.load(Relaxed)
    }

    /// Runs `work`, and returns an error in place of waiting once a timeout around it has run out.
    pub(crate) fn until_timeout<T>(
        &self,
        mut work: impl Future<Output = Result<T>> + Unpin,
    ) -> impl Future<Output = Result<T>> + Unpin {
        poll_fn(move |cx| match Pin::new(&mut work).poll(cx) {
            Poll::Pending if self.is_timing_out() => self.timeout_error().map(Err),
            polled => polled,
        })
    }

    /// As `until_timeout`, for work that has no layers inside. The last poll does not reach it, so it moves no
    /// more bytes.
    pub(crate) fn transfer_until_timeout<T>(
        &self,
        mut work: impl Future<Output = Result<T>> + Unpin,
    ) -> impl Future<Output = Result<T>> + Unpin {
        poll_fn(move |cx| {
            if self.is_timing_out() {
                self.timeout_error().map(Err)
            } else {
                Pin::new(&mut work).poll(cx)
            }
        })
    }

    #[cold]
    fn timeout_error(&self) -> Poll<Error> {
        let error = self.limits.get().and_then(|limits| lock(&limits.timeout).clone());
        error.map_or(Poll::Pending, Poll::Ready)
    }

    /// Keeps an attempt's timeout error, with its response, in case a layer that gets it is dropped.
    #[cold]
    pub(crate) fn note_failure(&self, error: &Error) {
        if let Some(limits) = self.limits.get()
            && error.is_timeout()
            && let Some(timeout) = &mut *lock(&limits.timeout)
        {
            *timeout = error.clone();
        }
    }

    fn count_waits(&self, change: i32) {
        let now = self.adapter.now();
        let mut paused = lock(&self.paused);
        paused.total = paused.total_at(now);
        paused.since = now;
        paused.waits = paused.waits.saturating_add_signed(change);
    }
}

/// False for a reference, which does not own the future behind it.
fn needs_drop<T>(_: &T) -> bool {
    std::mem::needs_drop::<T>()
}

struct Timer {
    limit: Duration,
    /// On a clock that leaves out the paused time.
    deadline: Duration,
    /// As it was when the alarm was set.
    paused: PausedTime,
    alarm: BoxFuture<'static, ()>,
}

impl Timer {
    fn start(call: &Call<'_>, limit: Duration) -> Self {
        let now = call.adapter.now();
        let paused = *lock(&call.paused);
        let deadline = now.saturating_sub(paused.total_at(now)).saturating_add(limit);
        Self { limit, deadline, paused, alarm: paused.alarm(call, limit) }
    }

    /// A pause begins and ends inside the work, so the work has just been polled when it does.
    fn poll(&mut self, call: &Call<'_>, cx: &mut Context<'_>) -> Poll<Error> {
        let paused = *lock(&call.paused);
        if paused != self.paused {
            self.paused = paused;
            let used = call.adapter.now().saturating_sub(paused.total);
            self.alarm = paused.alarm(call, self.deadline.saturating_sub(used));
        }
        self.alarm.as_mut().poll(cx).map(|()| Error::timeout("timeout", self.limit, call.config))
    }
}
