//! Step 7: an adapter's reply becomes a response.

use bytes::Bytes;
use http::response::Parts;
use http::{HeaderMap, Method, header};

use super::Call;
use super::redirect::Hops;
use crate::adapter::{Capability, Reply};
use crate::{ByteStream, Request, Response, Result, coding, transfer};

pub(crate) fn content_length(headers: &HeaderMap) -> Option<u64> {
    str::from_utf8(headers.get(header::CONTENT_LENGTH)?.as_bytes()).ok()?.parse().ok()
}

pub(super) async fn receive(
    call: &Call<'_>,
    reply: Reply,
    first: &Request,
    hops: Hops,
) -> Result<Response> {
    let request = hops.sent(first).clone();
    let (mut head, body) = reply.into_parts();
    // A refused status is buffered even for a caller who asked for a stream.
    let streamed = call.config.is_stream() && call.config.accepts_status(head.status);
    let limit = call.config.content_limit(streamed);
    let (mut stream, mut bytes) = (None, Ok(Bytes::new()));
    match open(call, &request, &mut head, body).map(ByteStream::into_ready) {
        Ok(Ok(whole)) if !streamed => {
            bytes = transfer::check_download_size(whole.len() as u64, limit).map(|()| whole);
        }
        Ok(body) => {
            let body = body.map_or_else(|arriving| arriving, ByteStream::from);
            let expected = content_length(&head.headers).filter(|_| has_body(&request, &head));
            match transfer::check_download_size(expected.unwrap_or(0), limit) {
                Err(error) => bytes = Err(error),
                Ok(()) if !streamed => bytes = transfer::collect(body, expected, limit).await,
                Ok(()) => {
                    stream = Some(transfer::limited(body, limit, transfer::check_download_size))
                }
            }
        }
        Err(error) => bytes = Err(error),
    }
    let respond = |bytes| Response::received(head, bytes, request, hops.chain, call.elapsed());
    match (bytes, stream) {
        (Ok(bytes), None) => Ok(respond(bytes)),
        (Ok(bytes), Some(stream)) => Ok(respond(bytes).with_stream(stream)),
        (Err(error), _) => Err(error.with_response(respond(Bytes::new()))),
    }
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
    let mut body = transfer::download(body, &request.config, call.adapter);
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
