//! The limit on how long an exchange may make no progress.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::Ticket;
use crate::cancel::before;
use crate::platform::lock;
use crate::{BoxFuture, ByteStream, Config, Error, Request, Result};

/// One exchange's progress. The upload, the adapter and the response body all report to it.
pub(crate) struct StallTimeout {
    /// For the error message.
    name: &'static str,
    limit: Duration,
    config: Arc<Config>,
    state: Mutex<State>,
}

#[derive(Clone, Copy, Default)]
struct State {
    /// How often there has been progress, and when it last was.
    steps: u64,
    last_step: Duration,
    is_queued: bool,
    has_stalled: bool,
}

/// An alarm, and the count of steps when it was set.
type Alarm = Option<(BoxFuture<'static, ()>, u64)>;

impl StallTimeout {
    #[cold]
    pub(crate) fn new(name: &'static str, limit: Duration, config: Arc<Config>) -> Arc<Self> {
        Arc::new(Self { name, limit, config, state: Mutex::default() })
    }

    fn now(&self) -> Duration {
        self.config.get_adapter().map_or(Duration::ZERO, |clock| clock.now())
    }

    fn note_progress(&self) {
        let last_step = self.now();
        let mut state = lock(&self.state);
        *state = State { steps: state.steps + 1, last_step, is_queued: false, ..*state };
    }

    fn error(&self) -> Error {
        Error::timeout(self.name, self.limit, &self.config)
    }

    /// The time counts from the first poll with this alarm, or from any later progress.
    fn poll(&self, alarm: &mut Alarm, cx: &mut Context<'_>) -> Poll<Error> {
        let Some(clock) = self.config.get_adapter() else { return Poll::Pending };
        let start = || (clock.alarm(self.limit), lock(&self.state).steps);
        let (timer, steps) = alarm.get_or_insert_with(start);
        loop {
            ready!(timer.as_mut().poll(cx));
            let state = *lock(&self.state);
            let stalled_for = match state {
                State { is_queued: true, .. } => Duration::ZERO,
                _ if state.steps != *steps => clock.now().saturating_sub(state.last_step),
                _ => self.limit,
            };
            if stalled_for >= self.limit {
                lock(&self.state).has_stalled = true;
                return Poll::Ready(self.error().with_sent(true));
            }
            *timer = clock.alarm(self.limit - stalled_for);
            *steps = state.steps;
        }
    }

    /// Runs `work` until it ends or stalls.
    pub(crate) fn watch<T>(
        self: Arc<Self>,
        mut work: impl Future<Output = Result<T>> + Unpin,
    ) -> impl Future<Output = Result<T>> {
        let mut alarm = None;
        poll_fn(move |cx| match Pin::new(&mut work).poll(cx) {
            Poll::Pending => self.poll(&mut alarm, cx).map(Err),
            ready => ready,
        })
    }

    /// The timer runs only while a reader waits, so a slow reader never times itself out.
    pub(crate) fn watch_body(self: Arc<Self>, body: ByteStream) -> ByteStream {
        let mut body = match body.into_ready() {
            Ok(whole) => return whole.into(),
            Err(arriving) => arriving,
        };
        let mut alarm = None;
        ByteStream::from_poll(move |cx| {
            let polled = body.poll_chunk(cx);
            if polled.is_ready() {
                alarm = None;
                return polled;
            }
            self.poll(&mut alarm, cx).map(|error| Some(Err(error)))
        })
    }

    /// Counts each chunk that the adapter takes as progress.
    pub(crate) fn watch_upload(self: Arc<Self>, mut body: ByteStream) -> ByteStream {
        ByteStream::from_poll(move |cx| {
            let chunk = ready!(body.poll_chunk(cx));
            self.note_progress();
            Poll::Ready(chunk)
        })
    }
}

/// Reports an exchange's progress from its connection's task.
#[derive(Clone, Debug)]
pub struct ProgressHandle(Weak<StallTimeout>);

impl ProgressHandle {
    /// Returns `None` if the request has no stall timeout.
    pub fn of(request: &Request) -> Option<Self> {
        request.stall_timeout().map(|stall| Self(Arc::downgrade(&stall)))
    }

    /// Restarts the stall timeout.
    pub fn note_progress(&self) {
        if let Some(stall) = self.0.upgrade() {
            stall.note_progress();
        }
    }
}

impl Ticket {
    /// Waits for a connection. The stall timeout then fails here, where the transport knows that nothing
    /// has been sent.
    ///
    /// # Errors
    /// If the wait outlasts the stall timeout.
    pub async fn connect_unless_stalled<T>(
        &self,
        connecting: impl Future<Output = T>,
    ) -> Result<T> {
        let Some(stall) = &self.stall else { return Ok(connecting.await) };
        self.note_queued();
        let alarm = stall.config.get_adapter().map(|clock| clock.alarm(stall.limit));
        let outcome = before(alarm, std::pin::pin!(connecting)).await;
        stall.note_progress();
        outcome.ok_or_else(|| stall.error())
    }

    /// Whether one of the call's timeouts has run out. An adapter asks this as its exchange is dropped.
    pub fn has_timed_out(&self, config: &Config) -> bool {
        let has_stalled = self.stall.as_ref().is_some_and(|stall| lock(&stall.state).has_stalled);
        has_stalled || self.schedule.check(config).is_err()
    }

    /// Stops the stall timeout until the request next makes progress.
    pub fn note_queued(&self) {
        if let Some(stall) = &self.stall {
            lock(&stall.state).is_queued = true;
        }
    }

    /// Runs a step of a queued request's exchange, so that it ends if it stalls while nobody
    /// polls its call.
    ///
    /// # Errors
    /// If it stalls.
    pub async fn unless_stalled<T>(&self, exchange: impl Future<Output = T>) -> Result<T> {
        let mut exchange = std::pin::pin!(exchange);
        let Some(stall) = &self.stall else { return Ok(exchange.await) };
        stall.note_progress();
        stall.clone().watch(poll_fn(|cx| exchange.as_mut().poll(cx).map(Ok))).await
    }
}

impl Request {
    #[inline]
    pub(crate) fn stall_timeout(&self) -> Option<Arc<StallTimeout>> {
        self.config().get_stall_timeout()?;
        self.0.notes.with_ticket(|ticket| ticket.stall.clone())
    }

    /// Restarts the stall timeout, for progress that the core cannot see.
    #[doc(hidden)]
    #[inline]
    pub fn note_progress(&self) {
        if let Some(stall) = self.stall_timeout() {
            stall.note_progress();
        }
    }
}
