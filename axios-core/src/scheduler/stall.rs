//! The stall timeout, which limits how long a request and its response may go without progress.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use super::Ticket;
use crate::cancel::before;
use crate::platform::lock;
use crate::{BoxFuture, ByteStream, Config, Error, Request, Result};

/// The stall timer for one request and its response. The upload, the adapter and the response body all report
/// progress to it.
pub(crate) struct StallTimeout {
    /// The timeout's name, for the error message.
    name: &'static str,
    limit: Duration,
    config: Arc<Config>,
    state: Mutex<State>,
}

#[derive(Clone, Copy, Default)]
struct State {
    /// How many times progress has been reported. `last_progress` is the time of the latest report.
    progress_count: u64,
    last_progress: Duration,
    is_queued: bool,
    has_stalled: bool,
}

/// A timer, and the value of `progress_count` when the timer was set.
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
        let last_progress = self.now();
        let mut state = lock(&self.state);
        *state = State {
            progress_count: state.progress_count + 1,
            last_progress,
            is_queued: false,
            ..*state
        };
    }

    fn error(&self) -> Error {
        Error::timeout(self.name, self.limit, &self.config)
    }

    /// Polls for a stall. The timeout is measured from the first poll with this `alarm`, or from the latest
    /// progress if that is later.
    fn poll(&self, alarm: &mut Alarm, cx: &mut Context<'_>) -> Poll<Error> {
        let Some(clock) = self.config.get_adapter() else { return Poll::Pending };
        let start = || (clock.alarm(self.limit), lock(&self.state).progress_count);
        let (timer, progress_count) = alarm.get_or_insert_with(start);
        loop {
            ready!(timer.as_mut().poll(cx));
            let state = *lock(&self.state);
            let stalled_for = match state {
                State { is_queued: true, .. } => Duration::ZERO,
                _ if state.progress_count != *progress_count => {
                    clock.now().saturating_sub(state.last_progress)
                }
                _ => self.limit,
            };
            if stalled_for >= self.limit {
                lock(&self.state).has_stalled = true;
                return Poll::Ready(self.error().with_sent(true));
            }
            *timer = clock.alarm(self.limit - stalled_for);
            *progress_count = state.progress_count;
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

    /// Applies the stall timeout to a response body. The timer runs only while the reader is waiting for
    /// data, so reading slowly never causes a timeout.
    pub(crate) fn watch_body(self: Arc<Self>, body: ByteStream) -> ByteStream {
        let mut body = match body.into_ready() {
            Ok(buffered) => return buffered.into(),
            Err(streaming) => streaming,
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

    /// Wraps a request body, so that each chunk that the adapter reads from it restarts the stall timeout.
    pub(crate) fn watch_upload(self: Arc<Self>, mut body: ByteStream) -> ByteStream {
        ByteStream::from_poll(move |cx| {
            let chunk = ready!(body.poll_chunk(cx));
            self.note_progress();
            Poll::Ready(chunk)
        })
    }
}

/// A handle through which a connection's task reports a request's progress to the stall timeout.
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
    /// Waits for a connection under the stall timeout. If the timeout expires, the adapter gets the error
    /// from this method, and so knows that the request was never sent.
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

    /// Returns true if one of the call's timeouts has expired. An adapter calls this to find out whether a
    /// timeout is why its request was dropped.
    pub fn has_timed_out(&self, config: &Config) -> bool {
        let has_stalled = self.stall.as_ref().is_some_and(|stall| lock(&stall.state).has_stalled);
        has_stalled || self.schedule.check(config).is_err()
    }

    /// Pauses the stall timeout until the request next makes progress.
    pub fn note_queued(&self) {
        if let Some(stall) = &self.stall {
            lock(&stall.state).is_queued = true;
        }
    }

    /// Runs `exchange`, one step of sending a request or reading its response, under the stall timeout. The
    /// spawned task of a queued request uses this, so that the timeout applies even while the caller is not
    /// polling.
    ///
    /// # Errors
    /// If the step stalls.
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

    /// Restarts the stall timeout. Adapters call this for progress that the core cannot observe.
    #[doc(hidden)]
    #[inline]
    pub fn note_progress(&self) {
        if let Some(stall) = self.stall_timeout() {
            stall.note_progress();
        }
    }
}
