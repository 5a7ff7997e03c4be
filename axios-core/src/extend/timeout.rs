//! Timeouts and cancellation for a call or a part of it, and the waits that do not count against its
//! timeouts.
//!
//! When a timeout expires, the future that it covers is polled one last time. The innermost pending
//! operation then returns the timeout as an error, which propagates out through the layers. If a layer
//! returns `Pending` again, it is dropped, and the next outer layer gets the error instead.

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

/// The deadline and cancel tokens that apply to one part of a call, such as an attempt.
#[derive(Clone, Default)]
pub(super) struct PartLimits {
    /// The earliest deadline, on the clock of `Call::running_time`, which excludes paused time.
    deadline: Option<Deadline>,
    tokens: Vec<CancelToken>,
}

/// State that is allocated only if a call times out, or uses `within` or `unless_cancelled`.
#[derive(Default)]
pub(super) struct Limits {
    /// The combined deadline and tokens of the parts of the call that are currently being polled.
    part_limits: Mutex<PartLimits>,
    /// The timeout's error, set only while the future that has timed out is polled one last time.
    timeout: Mutex<Option<Error>>,
}

fn earlier(a: Option<Deadline>, b: Option<Deadline>) -> Option<Deadline> {
    a.into_iter().chain(b).min()
}

/// Tracks how long a call's timeouts have been paused.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct PausedTime {
    /// The number of `outside_timeout` waits in progress. `since` is the time when this number last
    /// changed.
    waits: u32,
    since: Duration,
    /// The total time spent paused, up to the time `since`.
    total: Duration,
}

impl PausedTime {
    pub(super) fn total_at(&self, now: Duration) -> Duration {
        let current_pause =
            if self.waits > 0 { now.saturating_sub(self.since) } else { Duration::ZERO };
        self.total + current_pause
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
    /// Pauses the call's and the attempt's timeouts until `wait` resolves, for example to wait in a queue.
    /// Cancellation and `total_timeout` still end the wait.
    pub async fn outside_timeout<T>(&self, wait: impl Future<Output = T>) -> T {
        let _pause = Pause::begin(self);
        wait.await
    }

    /// Returns `true` while the call is in [`outside_timeout`](Self::outside_timeout). Calls that are
    /// waiting for this one can then pause their timeouts too.
    pub fn is_outside_timeout(&self) -> bool {
        lock(&self.paused).waits > 0
    }

    /// Applies a timeout to a part of the call, such as an attempt. Like the call's own timeout, it is
    /// paused during [`outside_timeout`](Self::outside_timeout). A `limit` of zero means no timeout.
    ///
    /// The inner layers receive the timeout as an error. The exception is a borrowed `work`, such as
    /// `&mut attempt`: only `within` returns the error, and you can keep polling the future afterwards.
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
    /// Returns the error of `work`, or a timeout error. A timeout's stage is
    /// [`Sent`](crate::Stage::Sent), since the interrupted work may already have sent a request.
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
        let narrow = |part_limits: &mut PartLimits| {
            part_limits.deadline = earlier(part_limits.deadline, deadline)
        };
        let work = pin!(self.until_timeout(self.with_part_limits(narrow, work.as_mut())));
        self.race(|cx| timer.poll(self, cx).map(|error| error.with_sent(true)), work).await
    }

    /// Lets a token cancel a part of the call. Unlike a `select`, this keeps the queued requests of `work`
    /// from being sent even if the call's future is not being polled.
    ///
    /// # Errors
    /// Returns the error of `work`, or the token's cancellation error.
    pub async fn unless_cancelled<T>(
        &self,
        token: &CancelToken,
        work: impl Future<Output = Result<T>>,
    ) -> Result<T> {
        let work = pin!(work);
        let work =
            self.with_part_limits(|part_limits| part_limits.tokens.push(token.clone()), work);
        match select(token.cancelled(), work).await {
            Either::Left((cancelled, _)) => Err(cancelled),
            Either::Right((outcome, _)) => outcome,
        }
    }

    /// The time left of the attempt's timeout, if the current layer runs [within](Self::within) one.
    pub fn attempt_time_left(&self) -> Option<Duration> {
        let deadline = lock(&self.limits.get()?.part_limits).deadline?;
        Some(deadline.at.saturating_sub(self.running_time()))
    }

    /// Polls `work` with the extra deadline or cancel token that `narrow` adds. They are set on the call before
    /// each poll and removed after it, since a layer may run several attempts concurrently.
    fn with_part_limits<T>(
        &self,
        narrow: impl Fn(&mut PartLimits) + Unpin,
        mut work: Pin<&mut impl Future<Output = T>>,
    ) -> impl Future<Output = T> + Unpin {
        let part_limits = &self.limits.get_or_init(Box::default).part_limits;
        poll_fn(move |cx| {
            let outer = lock(part_limits).clone();
            narrow(&mut lock(part_limits));
            let polled = work.as_mut().poll(cx);
            *lock(part_limits) = outer;
            polled
        })
    }

    /// Creates the `Ticket` for a request that is about to be sent. It carries the call's sequence number,
    /// deadline and cancel tokens to the adapter's queue.
    #[inline]
    pub(super) fn ticket(&self) -> Ticket {
        let schedule = Schedule { order: self.order(), deadline: None };
        let mut ticket =
            Ticket { schedule, cancellers: self.cancellers.clone(), ..Ticket::default() };
        let timeout = self.config.get_timeout().filter(|_| !self.is_in_background());
        if timeout.is_some() || self.total_timeout.is_some() || self.limits.get().is_some() {
            self.add_limits(&mut ticket, timeout);
        }
        ticket
    }

    #[inline(never)]
    fn add_limits(&self, ticket: &mut Ticket, timeout: Option<Duration>) {
        let mut deadline =
            timeout.map(|limit| Deadline { at: self.started.saturating_add(limit), limit });
        if let Some(limits) = self.limits.get() {
            let part_limits = lock(&limits.part_limits);
            deadline = earlier(deadline, part_limits.deadline);
            if let Some(cancellers) = &mut ticket.cancellers {
                part_limits.tokens.iter().for_each(|token| cancellers.add(token.clone()));
            }
        }
        let paused = lock(&self.paused);
        let running = deadline.filter(|_| paused.waits == 0);
        let running = running.map(|it| Deadline { at: it.at.saturating_add(paused.total), ..it });
        let total = self.total_timeout.as_ref().map(|total| total.deadline);
        ticket.schedule.deadline = earlier(running, total);
    }

    /// The adapter's clock, minus the time for which the call's timeouts were paused.
    pub(super) fn running_time(&self) -> Duration {
        let now = self.adapter.now();
        now.saturating_sub(lock(&self.paused).total_at(now))
    }

    /// Applies the call's `timeout` and `total_timeout` to `work`. If neither is set, no timer is
    /// created.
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

    /// Returns `true` during the last poll of a future that has timed out.
    pub(super) fn is_timing_out(&self) -> bool {
        self.is_timing_out.load(Relaxed)
    }

    /// Polls `work`. Once an enclosing timeout has expired, returns the timeout's error instead of
    /// `Pending`.
    pub(crate) fn until_timeout<T>(
        &self,
        mut work: impl Future<Output = Result<T>> + Unpin,
    ) -> impl Future<Output = Result<T>> + Unpin {
        poll_fn(move |cx| match Pin::new(&mut work).poll(cx) {
            Poll::Pending if self.is_timing_out() => self.timeout_error().map(Err),
            polled => polled,
        })
    }

    /// Like `until_timeout`, for I/O that contains no layers. `work` is not polled after the timeout has
    /// expired, so it transfers no more bytes.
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

    /// Saves an attempt's timeout error, including any response attached to it. If the layer that receives
    /// the error is dropped before returning it, the outer layers get this saved copy.
    #[cold]
    pub(crate) fn record_timeout_error(&self, error: &Error) {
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

/// Used to tell an owned future (`true`) from a reference to a future (`false`).
fn needs_drop<T>(_: &T) -> bool {
    std::mem::needs_drop::<T>()
}

struct Timer {
    limit: Duration,
    /// When the timer expires, on the clock of `Call::running_time`, which excludes paused time.
    deadline: Duration,
    /// The call's pause state when `alarm` was set.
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

    /// Polls the timer, and resets it if the call was paused or resumed. No change is missed, since only
    /// the future under the timeout pauses or resumes the call, and it is polled just before the timer.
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
