//! Step 7 of a call: turning the adapter's raw `Reply` into a `Response`.

use std::pin::pin;
use std::sync::{Arc, Weak};
use std::time::Duration;

use bytes::Bytes;
use futures_util::TryStreamExt;
use http::response::Parts;
use http::{StatusCode, header};

use crate::adapter::{Capability, Reply};
use crate::extend::Call;
use crate::extend::observe::BodyReport;
use crate::formats::body::size::{self, check_download_size};
use crate::formats::coding;
use crate::message::response::{Unframed, content_length, has_body};
use crate::message::transfer;
use crate::{BoxFuture, ByteStream, Error, Request, Response, Result};

pub(super) enum Received<'a> {
    /// A response that has its whole body, or a stream for the caller to read.
    Whole(Response),
    /// A future that buffers the body. Boxed, to keep the call's future small in the case where the whole
    /// body has already arrived.
    Arriving(BoxFuture<'a, Result<Response>>),
}

/// How a body reaches the caller.
enum Delivery {
    /// The whole body arrived together with the response headers.
    Ready(Bytes),
    Buffered(ByteStream),
    Streamed(ByteStream),
}

pub(super) fn receive<'a>(
    call: &'a Call<'_>,
    reply: Reply,
    request: Request,
) -> Result<Received<'a>> {
    let (mut head, body) = reply.into_parts();
    // If `validate_status` rejects the status, the body is buffered even for a streamed call.
    let is_streamed = call.config.is_stream() && call.config.accepts_status(head.status);
    let limit = call.config.content_limit(is_streamed);
    let is_unframed = is_streamed && !call.adapter.has(Capability::Browser) && is_unframed(&head);
    let report = request.0.report.as_ref().and_then(Weak::upgrade);
    let opened = open(call, &request, &mut head, body);
    let delivery = opened.and_then(|body| {
        let delivery = if is_streamed {
            Delivery::Streamed(body)
        } else {
            body.into_ready().map_or_else(Delivery::Buffered, Delivery::Ready)
        };
        let size = match &delivery {
            Delivery::Ready(body) => body.len() as u64,
            _ if has_body(request.method(), head.status) => {
                content_length(&head.headers).unwrap_or(0)
            }
            _ => 0,
        };
        check_download_size(size, limit)?;
        Ok(delivery)
    });
    let elapsed = call.elapsed();
    let mut exchange = request.0.notes.take(elapsed);
    if matches!(delivery, Ok(Delivery::Ready(_))) {
        exchange.note_body(Duration::ZERO);
    }
    if is_unframed {
        head.extensions.insert(Unframed);
    }
    let respond = |body| Response::received(head, body, request, elapsed, exchange);
    match delivery {
        Ok(Delivery::Ready(body)) => Ok(Received::Whole(respond(body))),
        Ok(Delivery::Streamed(body)) => {
            let mut body = size::limited(body, limit, check_download_size);
            if let Some(report) = report {
                body = ByteStream::new(body.inspect_err(move |error| report.note_error(error)));
            }
            Ok(Received::Whole(respond(Bytes::new()).with_stream(body)))
        }
        Ok(Delivery::Buffered(body)) => {
            let response = respond(Bytes::new());
            Ok(Received::Arriving(Box::pin(buffer(call, response, body, limit, report))))
        }
        Err(error) => Err(body_error(error, &respond(Bytes::new()), report)),
    }
}

/// Returns `true` if the body's end is signalled only by the server closing the connection, so truncation
/// cannot be detected. A compressed body does not count, since its decoder checks for the end marker.
fn is_unframed(head: &Parts) -> bool {
    let framing = [header::CONTENT_LENGTH, header::TRANSFER_ENCODING, header::CONTENT_ENCODING];
    head.version <= http::Version::HTTP_11
        && !framing.iter().any(|name| head.headers.contains_key(name))
}

async fn buffer(
    call: &Call<'_>,
    mut response: Response,
    body: ByteStream,
    limit: Option<u64>,
    report: Option<Arc<dyn BodyReport>>,
) -> Result<Response> {
    let collecting = pin!(size::collect(body, content_length(response.headers()), limit));
    let whole = call.transfer_until_timeout(collecting).await;
    let whole = whole.map_err(|error| body_error(error, &response, report))?;
    response.complete(whole, call.elapsed());
    Ok(response)
}

#[cold]
fn body_error(error: Error, response: &Response, report: Option<Arc<dyn BodyReport>>) -> Error {
    if let Some(report) = report {
        report.note_error(&error);
    }
    error.or_response(response)
}

/// Wraps the body with its read timeout, bandwidth limit, progress reporting and decompression.
fn open(
    call: &Call<'_>,
    request: &Request,
    head: &mut Parts,
    body: ByteStream,
) -> Result<ByteStream> {
    if let Some(upgrade) = &call.config.upgrade
        && head.status == StatusCode::SWITCHING_PROTOCOLS
    {
        return upgrade.accept(request, head);
    }
    let mut body = transfer::download(body, &request.0.config, call.adapter);
    if call.adapter.has(Capability::Browser) {
        return Ok(body);
    }
    if let Some(meter) = request.download_meter(head.status) {
        body = meter.watch(body, content_length(&head.headers));
    }
    let encoded = head.headers.contains_key(header::CONTENT_ENCODING);
    if encoded && call.config.get_decompress() && has_body(request.method(), head.status) {
        body = coding::decode(body, &mut head.headers, call.config.get_max_content_codings())?;
    }
    Ok(body)
}
