//! The innermost hop layer, which reports each request's start and end.

use std::future::poll_fn;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, Weak};
use std::task::{Poll, ready};
use std::time::Duration;

use bytes::Bytes;

use super::{BodyReport, Event, Exchange};
use crate::adapter::{Adapter, Reply};
use crate::extend::{Call, HopLayer, NextHop};
use crate::message::response::{content_length, has_body};
use crate::platform::lock;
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
    // Clear the timings and connection details (`notes`) that an earlier attempt may have left on this
    // request.
    request.edit().notes = Default::default();
    call.config.observers().for_each(|observer| observer.before_send(&mut request, call));
    let uploaded = Arc::<AtomicU64>::default();
    // Count the bytes of an upload of unknown length, except in a browser, where counting would wrap a
    // JavaScript `FormData` body, which the browser must receive as it is.
    if request.body().length().is_none() && !request.in_browser() {
        request.edit().body = request.body().counted(uploaded.clone());
    }

    let report = Arc::new_cyclic(|report: &Weak<Mutex<Report>>| {
        request.edit().report = Some(report.clone());
        Mutex::new(Report::new(&request, uploaded, next))
    });
    request.config().report(Event::Started(&request));
    let mut sending = next.run(&request);
    let result = poll_fn(|cx| {
        let polled = sending.as_mut().poll(cx);
        // The request's credentials became outdated while it was queued: an outer layer is about to drop
        // this future, and send the request again with newer credentials.
        if polled.is_pending() && next.was_withdrawn() {
            lock(&report).exchange.stage = Stage::NotSent;
        }
        polled
    })
    .await;
    lock(&report).record_head(&result, call);
    Ok(result?.map(|body| watch(body, report)))
}

fn watch(body: ByteStream, report: Arc<Mutex<Report>>) -> ByteStream {
    let mut body = match body.into_ready() {
        Ok(buffered) => {
            let exchange = &mut lock(&report).exchange;
            exchange.response_size = buffered.len() as u64;
            exchange.ending = Some(Ok(()));
            ByteStream::from(buffered)
        }
        Err(streaming) => streaming,
    };
    // The stream drops this closure as soon as it ends. That drops the report, which emits `Event::Finished`.
    ByteStream::from_poll(move |cx| {
        let chunk = ready!(body.poll_chunk(cx));
        lock(&report).record_chunk(chunk.as_ref());
        Poll::Ready(chunk)
    })
}

fn has_same_report(a: &Request, b: &Request) -> bool {
    a.0.report.as_ref().zip(b.0.report.as_ref()).is_some_and(|(a, b)| a.ptr_eq(b))
}

impl BodyReport for Mutex<Report> {
    fn note_error(&self, error: &Error) {
        lock(self).exchange.ending = Some(Err(error.clone()));
    }
}

/// Collects the data for an `Exchange`, and emits `Event::Finished` on drop.
struct Report {
    exchange: Exchange,
    clock: Arc<dyn Adapter>,
    started: Duration,
    /// When the response headers or the error arrived.
    head_at: Option<Duration>,
    /// When the call started. The times in the request's `notes` are relative to this.
    call_started: Duration,
    /// The call's deadline and cancel tokens, used to find out why a request was dropped.
    ticket: Ticket,
    uploaded: Arc<AtomicU64>,
    /// The expected length of the response body, according to the response headers.
    length: Option<u64>,
}

impl Report {
    fn new(request: &Request, uploaded: Arc<AtomicU64>, next: NextHop<'_>) -> Self {
        let call = next.call();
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
            head_at: None,
            call_started: call.started,
            ticket: call.ticket(),
            uploaded,
            length: None,
        }
    }

    /// Copies the timings and the remote address from the request's `notes`. This must run before the
    /// `Response` is built, which moves the notes out of the request.
    fn read_notes(&mut self) {
        let now = *self.head_at.insert(self.clock.now());
        let exchange = &mut self.exchange;
        let notes = &exchange.request.0.notes;
        let noted = notes.read(now.saturating_sub(self.call_started));
        exchange.timings = noted.timings;
        exchange.remote_addr = noted.remote_addr;
        // The built-in network adapter records the connection in `notes` before it writes the request, so
        // if none is recorded, nothing was sent. Other adapters give no such guarantee.
        if self.clock.keeps_heads() && !notes.has_connection() {
            exchange.stage = Stage::NotSent;
        }
    }

    fn record_head(&mut self, result: &Result<Reply>, call: &Call<'_>) {
        self.read_notes();
        let exchange = &mut self.exchange;
        let reply = match result {
            Ok(reply) => reply,
            Err(error) => {
                if error.stage() == Stage::NotSent {
                    exchange.stage = Stage::NotSent;
                }
                // Two hedged attempts that time out share one error, which may hold the response of either.
                // Use the response only if it belongs to this request.
                let own_response =
                    error.response().filter(|it| has_same_report(it.request(), &exchange.request));
                exchange.head = own_response.map(|it| (it.status(), it.version()));
                exchange.ending = Some(Err(error.clone()));
                return;
            }
        };
        exchange.head = Some((reply.status(), reply.version()));
        if call.config.is_stream() && call.config.accepts_status(reply.status()) {
            // `total_timeout` is the only deadline that applies to a streamed response body.
            self.ticket.schedule.deadline = call.total_timeout.as_ref().map(|total| total.deadline);
        }
        let has_body = has_body(exchange.request.method(), reply.status());
        self.length = if has_body { content_length(reply.headers()) } else { Some(0) };
    }

    fn record_chunk(&mut self, chunk: Option<&Result<Bytes>>) {
        let exchange = &mut self.exchange;
        match chunk {
            // A body that arrived together with the response headers was already counted in `watch`.
            _ if exchange.ending.is_some() => {}
            Some(Ok(bytes)) => exchange.response_size += bytes.len() as u64,
            Some(Err(error)) => exchange.ending = Some(Err(error.clone())),
            None => exchange.ending = Some(Ok(())),
        }
    }
}

impl Drop for Report {
    fn drop(&mut self) {
        if self.head_at.is_none() {
            self.read_notes();
        }
        let now = self.clock.now();
        if self.exchange.ending.is_none() {
            let was_sent = self.exchange.stage != Stage::NotSent;
            self.exchange.ending = if self.length == Some(self.exchange.response_size) {
                Some(Ok(()))
            } else {
                // A timeout or a cancellation simply drops the request, so check the call's deadline and
                // cancel tokens to find out whether either happened.
                let checked = self.ticket.check(self.exchange.request.config());
                checked.err().map(|error| Err(error.with_sent(was_sent)))
            };
        }
        let exchange = &mut self.exchange;
        let body_time = self.head_at.map(|head_at| now.saturating_sub(head_at));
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
