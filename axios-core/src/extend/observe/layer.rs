//! The innermost hop layer, which reports each request's start and end.

use std::future::poll_fn;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;

use super::{Event, Exchange};
use crate::adapter::{Adapter, Reply};
use crate::extend::{HopLayer, NextHop};
use crate::message::response::{content_length, has_body};
use crate::scheduler::Ticket;
use crate::{BoxFuture, ByteStream, Error, Request, Result, Stage, Timings};

pub(super) struct Observe;

impl HopLayer for Observe {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(send(request, next))
    }
}

async fn send(request: &Request, next: NextHop<'_>) -> Result<Reply> {
    let call = next.call();
    let mut request = request.clone();
    // An earlier attempt may have left its notes on this request.
    request.edit().notes = Default::default();
    call.config.observers().for_each(|observer| observer.before_send(&mut request, call));
    let uploaded = Arc::<AtomicU64>::default();
    // A browser must get its own `FormData` as it is.
    if request.body().length().is_none() && !request.in_browser() {
        request.edit().body = request.body().counted(uploaded.clone());
    }

    let mut report = Report::start(&request, uploaded, next);
    let mut sending = next.run(&request);
    let result = poll_fn(|cx| {
        let polled = sending.as_mut().poll(cx);
        // A layer outside is about to drop this, and send the request again with newer credentials.
        if polled.is_pending() && next.was_withdrawn() {
            report.exchange.stage = Stage::NotSent;
        }
        polled
    })
    .await;
    report.read_notes();
    let reply = match result {
        Ok(reply) => reply,
        Err(error) => {
            let exchange = &mut report.exchange;
            if error.stage() == Stage::NotSent {
                exchange.stage = Stage::NotSent;
            }
            exchange.head = error.response().map(|it| (it.status(), it.version()));
            exchange.ending = Some(Err(error.clone()));
            return Err(error);
        }
    };
    report.exchange.head = Some((reply.status(), reply.version()));
    if call.config.is_stream() && call.config.accepts_status(reply.status()) {
        // Only this timeout covers a streamed body.
        report.ticket.schedule.deadline = call.total_timeout.as_ref().map(|total| total.deadline);
    }
    let has_body = has_body(request.method(), reply.status());
    report.length = if has_body { content_length(reply.headers()) } else { Some(0) };
    Ok(reply.map(|body| report.watch(body)))
}

/// Reports the exchange when it is dropped.
struct Report {
    exchange: Exchange,
    clock: Arc<dyn Adapter>,
    started: Duration,
    /// When the head or the error arrived.
    answered: Option<Duration>,
    /// The call's start, from which the request's notes count.
    call_started: Duration,
    /// Since when a reader has been waiting for the next chunk.
    waiting_since: Option<Duration>,
    ticket: Ticket,
    uploaded: Arc<AtomicU64>,
    /// What the head has declared of the body.
    length: Option<u64>,
}

impl Report {
    fn start(request: &Request, uploaded: Arc<AtomicU64>, next: NextHop<'_>) -> Self {
        let call = next.call();
        request.config().report(Event::Started(request));
        Self {
            exchange: Exchange {
                request: request.clone(),
                stage: Stage::Sent,
                head: None,
                ending: None,
                duration: Duration::ZERO,
                timings: Timings::default(),
                remote_addr: None,
                request_size: 0,
                response_size: 0,
            },
            clock: call.adapter.clone(),
            started: call.adapter.now(),
            answered: None,
            call_started: call.started,
            waiting_since: None,
            ticket: call.ticket(),
            uploaded,
            length: None,
        }
    }

    /// The response is about to take the notes off the request.
    fn read_notes(&mut self) {
        let now = *self.answered.insert(self.clock.now());
        let exchange = &mut self.exchange;
        let notes = &exchange.request.0.notes;
        let noted = notes.read(now.saturating_sub(self.call_started));
        exchange.timings = noted.timings;
        exchange.remote_addr = noted.remote_addr;
        // The native transport notes a connection before it writes. Of other adapters nobody knows.
        if self.clock.keeps_heads() && !notes.has_connection() {
            exchange.stage = Stage::NotSent;
        }
    }

    fn watch(mut self, body: ByteStream) -> ByteStream {
        let mut body = match body.into_ready() {
            Ok(whole) => {
                self.exchange.response_size = whole.len() as u64;
                self.exchange.ending = Some(Ok(()));
                return whole.into();
            }
            Err(arriving) => arriving,
        };
        // The stream drops this closure, and so the report, as soon as it ends.
        ByteStream::from_poll(move |cx| {
            let polled = body.poll_chunk(cx);
            self.note(&polled);
            polled
        })
    }

    fn note(&mut self, polled: &Poll<Option<Result<Bytes>>>) {
        let waiting_since = self.waiting_since.take();
        match polled {
            Poll::Pending => self.waiting_since = waiting_since.or_else(|| Some(self.clock.now())),
            Poll::Ready(Some(Ok(bytes))) => self.exchange.response_size += bytes.len() as u64,
            Poll::Ready(Some(Err(error))) => self.exchange.ending = Some(Err(error.clone())),
            Poll::Ready(None) => self.exchange.ending = Some(Ok(())),
        }
    }

    /// A timeout or a cancellation drops the exchange, and does not tell it why.
    fn check_interruption(&self, now: Duration) -> Result<()> {
        let config = self.exchange.request.config();
        self.ticket.check(config)?;
        match self.waiting_since.zip(config.get_read_timeout()) {
            Some((since, limit)) if now.saturating_sub(since) >= limit => {
                Err(Error::timeout("read timeout", limit, config))
            }
            _ => Ok(()),
        }
    }
}

impl Drop for Report {
    fn drop(&mut self) {
        if self.answered.is_none() {
            self.read_notes();
        }
        let now = self.clock.now();
        if self.exchange.ending.is_none() {
            let was_sent = self.exchange.stage != Stage::NotSent;
            self.exchange.ending = if self.length == Some(self.exchange.response_size) {
                Some(Ok(()))
            } else {
                self.check_interruption(now).err().map(|error| Err(error.with_sent(was_sent)))
            };
        }
        let exchange = &mut self.exchange;
        let body_time = self.answered.map(|answered| now.saturating_sub(answered));
        match body_time.filter(|_| exchange.head.is_some()) {
            Some(body_time) => {
                exchange.stage = Stage::Responded;
                exchange.timings.note_body(body_time);
            }
            None => exchange.timings.note_no_response(),
        }
        exchange.duration = now.saturating_sub(self.started);
        exchange.request_size =
            exchange.request.body().length().unwrap_or_else(|| self.uploaded.load(Relaxed));
        exchange.request.config().report(Event::Finished(exchange));
    }
}
