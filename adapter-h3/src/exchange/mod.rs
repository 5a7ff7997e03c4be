//! Sends one request and receives its response, on one QUIC stream.

mod codec;
mod download;
mod field_count;
mod upload;

use std::future::poll_fn;
use std::pin::pin;
use std::sync::atomic::Ordering::Relaxed;
use std::task::Poll;
use std::time::Duration;

use axios_adapter_hyper::__private::{Failure, FailureKind, Task};
use axios_adapter_hyper::runtime::isolate;
use axios_core::__private::Ticket;
use axios_core::adapter::{Reply, Trailers, sleep};
use axios_core::{Error, ErrorKind, Request, Result};
use http::header::CONTENT_LENGTH;
use http::response::Parts;
use http::{Method, StatusCode};
use quinn::ReadError;
use tokio::sync::oneshot;

use crate::checkout::Stream;
use crate::connection::{Connection, Status, dial};
use crate::frames::{FrameError, FrameReader, HEADERS, REQUEST_REJECTED, VERSION_FALLBACK};
use crate::send::Call;
pub(crate) use codec::Codec;
use codec::Decoder;
use download::{Download, Incoming, Upload};
use upload::Outgoing;

/// How long a non-idempotent request waits for a response or a rejection when a GOAWAY names its stream as
/// the first that the server will not process. Servers built on h3 0.0.8 process that stream anyway, so
/// resending at once could execute the request twice.
const GOAWAY_GRACE: Duration = Duration::from_secs(2);

pub(crate) async fn exchange(
    call: &Call,
    stream: Stream,
    abandon_if_silent: bool,
) -> Result<Reply, Failure> {
    let Stream { lease, send, receive } = stream;
    let id = u64::from(send.id());
    let outgoing = Outgoing::new(send);
    let mut frames = FrameReader::new(receive);
    let (head, mut decoder) = call.shared.codec.encode(call.request.multiplexed_head()?)?;
    let (want_body, is_wanted) = oneshot::channel();
    let mut sending = Box::pin(outgoing.send(head, call.request.clone(), is_wanted));
    let mut is_upload_complete = None;
    let mut want_body = Some(want_body);
    let received = {
        let mut reading = pin!(read_head(call, &mut frames, &mut decoder, &mut want_body));
        let mut abandoned = pin!(abandoned(call, &lease, id, abandon_if_silent));
        poll_fn(|cx| {
            if is_upload_complete.is_none()
                && let Poll::Ready(outcome) = sending.as_mut().poll(cx)
            {
                is_upload_complete = Some(outcome?);
            }
            match reading.as_mut().poll(cx) {
                Poll::Pending => abandoned.as_mut().poll(cx).map(Err),
                received => received,
            }
        })
        .await
    };
    call.request.note_progress();
    let mut head = match received {
        Ok(head) => head,
        Err(failure) => return Err(reclassify_after_goaway(&lease, id, failure).await),
    };
    call.origin.responses.fetch_add(1, Relaxed);
    lease.record_received();

    // After a 2xx response, the server must still receive the whole request body. After any other status, the
    // server might read the whole body before it finishes its response, so the upload continues until then.
    let needs_upload = head.status.is_success();
    if needs_upload {
        want_body = None;
    }
    let upload = match is_upload_complete {
        Some(is_upload_complete) => Upload::Ended(is_upload_complete),
        None => {
            let rest = isolate(true, async move {
                let _holds_body_back = want_body;
                sending.await
            });
            Upload::Running(Task::spawn(&*call.runtime.executor, rest))
        }
    };
    let has_body =
        call.request.method() != Method::HEAD && !matches!(head.status.as_u16(), 204 | 304);
    let incoming = Incoming {
        frames,
        decoder,
        trailers: head.extensions.get_or_insert_default::<Trailers>().clone(),
        has_body,
        remaining: if has_body { content_length(&head)? } else { None },
        shared: call.shared.clone(),
        _lease: lease,
    };
    Ok(Reply::from_parts(head, Download { incoming, upload, needs_upload }.into_stream()))
}

/// Reads the final response's status and headers, skipping 1xx responses. On `100 Continue`, drops
/// `want_body`, which signals that the request body can now be sent.
async fn read_head(
    call: &Call,
    frames: &mut FrameReader,
    decoder: &mut Decoder,
    want_body: &mut Option<oneshot::Sender<()>>,
) -> Result<Parts, Failure> {
    let codec = &call.shared.codec;
    let transport = &call.shared.settings.transport;
    let unanswered = |cause| classify(&call.request, cause);
    let mut size = 0;
    loop {
        if frames.next_frame().await.map_err(unanswered)? != Some(HEADERS) {
            return Err(unanswered(FrameError::Malformed("sent no head")));
        }
        let content = frames.content(transport.max_head_size()).await.map_err(unanswered)?;
        let content = content.ok_or_else(|| codec.too_large())?;
        let decoded = codec.decode_head(decoder, &content);
        let (head, ()) = decoded.map_err(|error| FailureKind::Unanswered.with(error))?.into_parts();
        transport.check_head(&head.headers, &mut size)?;
        if head.status == StatusCode::CONTINUE {
            *want_body = None;
        }
        if !head.status.is_informational() {
            return Ok(head);
        }
    }
}

/// Resolves when a GOAWAY shows that the request will not be processed. With `abandon_if_silent`, also
/// resolves when the server stops acknowledging pings.
async fn abandoned(
    call: &Call,
    connection: &Connection,
    id: u64,
    abandon_if_silent: bool,
) -> Failure {
    let is_over =
        |status: &Status| is_past_goaway(status, id) || (abandon_if_silent && status.is_silent);
    let _ = connection.status.subscribe().wait_for(is_over).await;
    let is_named = connection.status.borrow().goaway == Some(id);
    if is_named && !call.request.is_idempotent() {
        // This wait is the client's choice and not a stalled server, so pause the stall timeout.
        Ticket::of(&call.request).note_queued();
        sleep(GOAWAY_GRACE).await;
    }
    FailureKind::Unanswered.with(Error::network("the HTTP/3 server has fallen silent"))
}

fn is_past_goaway(status: &Status, id: u64) -> bool {
    status.goaway.is_some_and(|first_unprocessed| id >= first_unprocessed)
}

/// Turns `failure` into `FailureKind::GoAway` if a GOAWAY shows that the request was not processed.
async fn reclassify_after_goaway(connection: &Connection, id: u64, failure: Failure) -> Failure {
    if connection.quic.close_reason().is_some() {
        let _ = connection.status.subscribe().wait_for(|status| status.has_ended).await;
    }
    let status = *connection.status.borrow();
    let is_going_away = failure.kind == FailureKind::Refused && status.goaway.is_some();
    if failure.kind != FailureKind::Final && (is_going_away || is_past_goaway(&status, id)) {
        return FailureKind::GoAway
            .with(Error::network("the HTTP/3 server is going away, and took no more requests"));
    }
    failure
}

fn classify(request: &Request, cause: FrameError) -> Failure {
    match cause {
        FrameError::Stream(ReadError::Reset(REQUEST_REJECTED)) => {
            FailureKind::Refused.with(stream_error(cause))
        }
        FrameError::Stream(ReadError::Reset(VERSION_FALLBACK)) => {
            FailureKind::NeedsOlderVersion.with(stream_error(cause))
        }
        FrameError::Stream(ReadError::ConnectionLost(cause)) => {
            let error = dial::connection_error(request.url().host().unwrap_or_default(), cause);
            // In TLS 1.3, the server rejects a client certificate after the client has finished its
            // handshake.
            let is_tls_rejection = error.kind() == ErrorKind::Tls;
            if is_tls_rejection {
                FailureKind::NeedsOlderVersion.with(error)
            } else {
                FailureKind::Unanswered.with(error)
            }
        }
        _ => FailureKind::Unanswered.with(stream_error(cause)),
    }
}

fn stream_error(cause: FrameError) -> Error {
    Error::network(match cause {
        FrameError::Malformed(violation) => format!("the HTTP/3 server {violation}"),
        FrameError::Stream(ReadError::Reset(code)) => {
            format!("the HTTP/3 server reset the stream with the code {:#x}", code.into_inner())
        }
        FrameError::Stream(ReadError::ConnectionLost(cause)) => {
            format!("the QUIC connection ended: {cause}")
        }
        FrameError::Stream(other) => other.to_string(),
    })
}

/// Parses `Content-Length`. Fails if it is not a number, or is repeated with different values.
fn content_length(head: &Parts) -> Result<Option<u64>> {
    let mut values = head.headers.get_all(CONTENT_LENGTH).iter();
    let Some(first) = values.next() else { return Ok(None) };
    match first.to_str().ok().and_then(|text| text.parse().ok()) {
        Some(length) if values.all(|other| other == first) => Ok(Some(length)),
        _ => Err(stream_error(FrameError::Malformed("sent a malformed Content-Length"))),
    }
}
