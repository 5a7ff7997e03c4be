//! Step 7: an adapter's reply becomes a response.

use bytes::Bytes;
use http::response::Parts;
use http::{Method, header};

use super::Call;
use super::redirect::Hops;
use crate::adapter::{Capability, Reply};
use crate::body::size::{self, check_download_size};
use crate::response::content_length;
use crate::{BoxFuture, ByteStream, Request, Response, Result, coding, transfer};

pub(super) enum Received<'a> {
    /// With its whole body, or with a stream for the caller to read.
    Whole(Response),
    /// Boxed, so that the calls which never wait for a body do not carry room for it.
    Arriving(BoxFuture<'a, Result<Response>>),
}

pub(super) fn receive<'a>(
    call: &'a Call<'_>,
    reply: Reply,
    first: &Request,
    hops: &mut Hops,
) -> Result<Received<'a>> {
    let request = hops.sent(first).clone();
    let (mut head, body) = reply.into_parts();
    // A refused status is buffered even for a caller who asked for a stream.
    let streamed = call.config.is_stream() && call.config.accepts_status(head.status);
    let limit = call.config.content_limit(streamed);
    let (whole, body) = match open(call, &request, &mut head, body).map(ByteStream::into_ready) {
        Ok(Ok(whole)) if !streamed => (whole, Ok(None)),
        Ok(body) => {
            (Bytes::new(), Ok(Some(body.map_or_else(|arriving| arriving, ByteStream::from))))
        }
        Err(error) => (Bytes::new(), Err(error)),
    };
    let size = match &body {
        Ok(Some(_)) if has_body(&request, &head) => content_length(&head.headers),
        _ => Some(whole.len() as u64),
    };
    let body = check_download_size(size.unwrap_or(0), limit).and(body);
    let whole = if body.is_ok() { whole } else { Bytes::new() };
    let mut response =
        Response::received(head, whole, request, std::mem::take(&mut hops.chain), call.elapsed());
    Ok(match body.map_err(|error| error.or_response(&response))? {
        None => Received::Whole(response),
        Some(body) if streamed => {
            Received::Whole(response.with_stream(size::limited(body, limit, check_download_size)))
        }
        Some(body) => Received::Arriving(Box::pin(async move {
            let whole = size::collect(body, size, limit).await;
            let whole = whole.map_err(|error| error.or_response(&response))?;
            response.complete(whole, call.elapsed());
            Ok(response)
        })),
    })
}

/// Where this is `false`, `Content-Length` and `Content-Encoding` describe a body not sent.
fn has_body(request: &Request, head: &Parts) -> bool {
    request.method() != Method::HEAD && !matches!(head.status.as_u16(), 204 | 304)
}

fn open(
    call: &Call<'_>,
    request: &Request,
    head: &mut Parts,
    body: ByteStream,
) -> Result<ByteStream> {
    let mut body = transfer::download(body, &request.0.config, call.adapter);
    if call.adapter.has(Capability::Browser) {
        return Ok(body);
    }
    if let Some(meter) = request.download_meter(head.status) {
        body = meter.watch(body, content_length(&head.headers));
    }
    let encoded = head.headers.contains_key(header::CONTENT_ENCODING);
    if encoded && call.config.get_decompress() && has_body(request, head) {
        body = coding::decode(body, &mut head.headers, call.config.get_max_content_codings())?;
    }
    Ok(body)
}
