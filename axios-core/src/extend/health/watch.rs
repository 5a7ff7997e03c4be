//! Sends a request to a server whose health is tracked, and records the outcome.

use std::sync::{Arc, Mutex};
use std::task::{Poll, ready};
use std::time::Duration;

use super::state::{Admission, Health, Outcome};
use crate::adapter::{Adapter, Reply};
use crate::extend::{Call, NextHop};
use crate::observe::Event;
use crate::platform::lock;
use crate::scheduler::Ticket;
use crate::{ByteStream, Error, Request, Result, Stage};

/// Sends the request if `admit` allows it, and records the outcome in `health`. If the circuit opens while
/// the request is queued, `admit` is called again.
pub(super) async fn send(
    health: &Arc<Mutex<Health>>,
    admit: impl Fn(&mut Health, Duration) -> Result<Admission>,
    request: &Request,
    next: NextHop<'_>,
) -> Result<Reply> {
    let clock = next.call().adapter;
    loop {
        let now = clock.now();
        let admission = admit(&mut lock(health), now)?;
        let recorder = Recorder {
            health: health.clone(),
            admission,
            request: request.clone(),
            clock: clock.clone(),
            outcome: Outcome::Unknown,
            ticket: None,
        };
        let timeout = next.call().ticket().schedule.deadline.map(|deadline| deadline.limit);
        let health = health.clone();
        let is_admitted = move || !lock(&health).has_opened_since(admission);
        if let Ok(result) = next.run_while(request, is_admitted).await {
            return recorder.record(result, timeout, next);
        }
    }
}

/// Records a request's outcome when it is dropped.
struct Recorder {
    health: Arc<Mutex<Health>>,
    admission: Admission,
    request: Request,
    clock: Arc<dyn Adapter>,
    outcome: Outcome,
    /// The call's deadline and cancel tokens, set while the response body is being read. A timeout simply drops
    /// the body, so `drop` checks these to tell a timeout from a cancellation.
    ticket: Option<Ticket>,
}

impl Recorder {
    fn record(
        mut self,
        result: Result<Reply>,
        timeout: Option<Duration>,
        next: NextHop<'_>,
    ) -> Result<Reply> {
        let call = next.call();
        self.outcome = match &result {
            Ok(reply) => classify_status(reply.status().as_u16()),
            Err(error) if error.is_timeout() && !self.is_server_timeout(error, timeout, next) => {
                Outcome::Unknown
            }
            Err(error) => classify_error(error),
        };
        // A streamed response can last for days, so its outcome is decided by the status alone.
        if self.outcome != Outcome::Success || call.config.is_stream() {
            return result;
        }
        Ok(result?.map(|body| match body.into_ready() {
            Ok(buffered) => buffered.into(),
            Err(streaming) => {
                self.ticket = had_enough_time(timeout, next).then(|| call.ticket());
                self.watch_body(streaming)
            }
        }))
    }

    fn is_server_timeout(
        &self,
        error: &Error,
        timeout: Option<Duration>,
        next: NextHop<'_>,
    ) -> bool {
        // The stream may be waiting for its own source, as in a gateway with a slow client.
        if self.request.body().is_one_shot() && error.stage() != Stage::NotSent {
            return false;
        }
        // If the call has time left, this was a stall or connect timeout, which no queue uses up.
        time_left(next.call()) != Some(Duration::ZERO) || had_enough_time(timeout, next)
    }

    fn watch_body(self, mut body: ByteStream) -> ByteStream {
        let mut recorder = Some(self);
        ByteStream::from_poll(move |cx| {
            let chunk = ready!(body.poll_chunk(cx));
            if let Some(mut recorder) = recorder.take_if(|_| !matches!(chunk, Some(Ok(_)))) {
                recorder.ticket = None;
                if let Some(Err(error)) = &chunk {
                    recorder.outcome = classify_error(error);
                }
            }
            Poll::Ready(chunk)
        })
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        let now = self.clock.now();
        let ending = self.ticket.as_ref().map(|ticket| ticket.check(self.request.config()));
        let has_timed_out = matches!(ending, Some(Err(error)) if error.is_timeout());
        let outcome = if has_timed_out { Outcome::Failure } else { self.outcome };
        let opened = lock(&self.health).record(self.admission, outcome, now);
        if let Some(open_time) = opened {
            self.request.config().report(Event::Ejected(&self.request, open_time));
        }
    }
}

fn time_left(call: &Call<'_>) -> Option<Duration> {
    call.time_left().into_iter().chain(call.attempt_time_left()).min()
}

/// Returns true if the server had at least half of the call's `timeout` to respond, so that a timeout
/// counts as the server's failure. Returns false if the call spent that time on something else, such as a
/// queue or a token refresh, or if the caller stopped polling the call before the request was written.
fn had_enough_time(timeout: Option<Duration>, next: NextHop<'_>) -> bool {
    let Some(sent_at) = next.last_sent_at() else { return false };
    let Some(timeout) = timeout else { return true };
    let call = next.call();
    let took = call.adapter().wall_time().duration_since(sent_at).unwrap_or_default();
    let left_when_sent = took.saturating_add(time_left(call).unwrap_or_default()).min(timeout);
    let server_time = left_when_sent.saturating_sub(*lock(&next.hop.queue_time));

    let is_unwritten = call.adapter().keeps_heads()
        && next.last_request().is_some_and(|request| !request.0.notes.has_connection());
    let was_not_polled = is_unwritten && took > timeout.saturating_add(timeout / 2);
    server_time >= timeout / 2 && !was_not_polled
}

pub(super) fn classify_status(status: u16) -> Outcome {
    match status {
        // A 429 may reflect one user's quota, which must not open the circuit for other users.
        429 => Outcome::Unknown,
        // 501 and 505 mean that the request is unsupported, not that the server is unhealthy.
        501 | 505 => Outcome::Success,
        408 | 500..=599 => Outcome::Failure,
        _ => Outcome::Success,
    }
}

fn classify_error(error: &Error) -> Outcome {
    if error.is_transient() || error.is_connect() { Outcome::Failure } else { Outcome::Unknown }
}
