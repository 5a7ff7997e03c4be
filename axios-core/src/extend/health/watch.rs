//! Sending a request to a server whose health is tracked, and recording how it went.

use std::sync::{Arc, Mutex};
use std::task::{Poll, ready};
use std::time::Duration;

use super::state::{Admission, Health, Outcome};
use crate::adapter::{Adapter, Reply};
use crate::extend::{Call, NextHop};
use crate::observe::Event;
use crate::platform::lock;
use crate::{ByteStream, Error, Request, Result};

/// `admit` is asked again if the circuit opens while the request waits in a queue.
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
            deadline: None,
        };
        let allowed = time_left(next.call());
        let health = health.clone();
        let is_admitted = move || !lock(&health).has_opened_since(admission);
        if let Ok(result) = next.run_while(request, is_admitted).await {
            return recorder.record(result, allowed, next);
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
    /// Set while the body is being read. A timeout drops the body, and does not tell it why.
    deadline: Option<Duration>,
}

impl Recorder {
    fn record(
        mut self,
        result: Result<Reply>,
        allowed: Option<Duration>,
        next: NextHop<'_>,
    ) -> Result<Reply> {
        let call = next.call();
        self.outcome = match &result {
            Ok(reply) => of_status(reply.status().as_u16()),
            Err(error) if error.is_timeout() && !had_a_chance(allowed, next) => Outcome::Unknown,
            Err(error) => of_error(error),
        };
        // A stream may go on for days, so its head decides.
        if self.outcome != Outcome::Success || call.config.is_stream() {
            return result;
        }
        let now = self.clock.now();
        let deadline = time_left(call).map(|left| now.saturating_add(left));
        Ok(result?.map(|body| match body.into_ready() {
            Ok(whole) => whole.into(),
            Err(arriving) => self.watch_body(arriving, deadline),
        }))
    }

    fn watch_body(mut self, mut body: ByteStream, deadline: Option<Duration>) -> ByteStream {
        self.deadline = deadline;
        let mut recorder = Some(self);
        ByteStream::from_poll(move |cx| {
            let chunk = ready!(body.poll_chunk(cx));
            if let Some(mut recorder) = recorder.take_if(|_| !matches!(chunk, Some(Ok(_)))) {
                recorder.deadline = None;
                if let Some(Err(error)) = &chunk {
                    recorder.outcome = of_error(error);
                }
            }
            Poll::Ready(chunk)
        })
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        let now = self.clock.now();
        let has_timed_out = self.deadline.is_some_and(|deadline| now >= deadline);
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

/// Whether a request that has timed out had most of its `allowed` time at the server. It did not if it spent
/// that time in one of our queues, or if its caller stopped polling before it was written.
fn had_a_chance(allowed: Option<Duration>, next: NextHop<'_>) -> bool {
    let Some(sent_at) = next.last_sent_at() else { return false };
    let Some(allowed) = allowed else { return true };
    let adapter = next.call().adapter();
    let took = adapter.wall_time().duration_since(sent_at).unwrap_or_default();
    let is_unwritten = adapter.keeps_heads()
        && next.last_request().is_some_and(|request| !request.0.notes.has_connection());
    let was_neglected = is_unwritten && took > allowed.saturating_add(allowed / 2);
    *lock(&next.hop.queue_time) <= allowed / 2 && !was_neglected
}

pub(super) fn of_status(status: u16) -> Outcome {
    match status {
        // One user's quota must not shut the others out.
        429 => Outcome::Unknown,
        // These two are about the request.
        501 | 505 => Outcome::Success,
        408 | 500..=599 => Outcome::Failure,
        _ => Outcome::Success,
    }
}

fn of_error(error: &Error) -> Outcome {
    if error.is_transient() || error.is_connect() { Outcome::Failure } else { Outcome::Unknown }
}
