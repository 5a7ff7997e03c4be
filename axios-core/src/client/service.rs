//! The client as a tower service.

use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::{StatusCode, Version};

use super::ResponseFuture;
use crate::extend::service::{Cause, chunks_of};
use crate::message::response::has_body;
use crate::{
    Body, ByteStream, Client, Config, Error, ErrorKind, HttpBody, MaybeSend, RequestBuilder,
    Result, StreamResponse,
};

/// A request goes through the client's defaults, interceptors and layers. Its URI may be relative to
/// the base URL. Any status is `Ok`, both bodies stream, and trailers are dropped.
impl<B> tower_service::Service<http::Request<B>> for Client
where
    B: http_body::Body + MaybeSend + 'static,
    B::Error: Into<Box<dyn std::error::Error + Send + Sync>>,
{
    type Response = http::Response<HttpBody>;
    type Error = Error;
    type Future = ResponseFuture<Self::Response>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: http::Request<B>) -> Self::Future {
        let (head, body) = request.into_parts();
        let call = describe(self, head);
        ResponseFuture(Box::pin(async {
            into_http(call.body(take_body(body)).stream().await?).await
        }))
    }
}

fn describe(client: &Client, head: Parts) -> RequestBuilder {
    let url = head.uri.to_string();
    // A path that begins with two slashes must not pass for a host.
    let url = if url.starts_with("//") { format!("/.{url}") } else { url };
    let has_type = head.headers.contains_key(CONTENT_TYPE)
        || client.state().defaults.options.headers.names(&CONTENT_TYPE, Some(&head.method));
    let call = client
        .request(Config::call(head.method, &url))
        .headers(&head.headers)
        .validate_status(|_| true);
    if has_type { call } else { call.remove_header(CONTENT_TYPE) }
}

/// A small body that is all there becomes bytes, so that it can follow a redirect or be retried.
fn take_body<B>(body: B) -> Body
where
    B: http_body::Body<Error: Into<Cause>> + MaybeSend + 'static,
{
    const MAX_BUFFERED_BYTES: usize = 1 << 20;
    const MAX_BUFFERED_CHUNKS: usize = 64;
    let length = body.size_hint().exact();
    if body.is_end_stream() {
        return Body::empty();
    }
    let mut rest = chunks_of(body, drop);
    let mut start: Vec<Result<Bytes, Cause>> = Vec::new();
    let mut size = 0;
    while size <= MAX_BUFFERED_BYTES
        && start.len() < MAX_BUFFERED_CHUNKS
        && start.last().is_none_or(Result::is_ok)
    {
        match rest.next().now_or_never() {
            Some(Some(chunk)) => {
                size += chunk.as_ref().map_or(0, Bytes::len);
                start.push(chunk);
            }
            Some(None) if size == 0 => return Body::empty(),
            Some(None) => {
                let chunks: Vec<Bytes> = start.into_iter().flatten().collect();
                return chunks.concat().into();
            }
            None => break,
        }
    }
    let whole = Body::stream(stream::iter(start).chain(rest));
    match length {
        Some(length) => whole.with_length(length),
        None => whole,
    }
}

/// A server drops a body once it has the declared length, and that would cut an upload which the
/// upstream has answered early. So the body's last chunk, or else the head, waits for the exchange to end.
async fn into_http(mut response: StreamResponse) -> Result<http::Response<HttpBody>> {
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        let fault = "the client as a tower service cannot hand over an upgraded connection";
        let error = Error::new(ErrorKind::NotSupported, fault);
        return Err(error.with_response(response.response().clone()));
    }
    let mut head = response.response().head().clone();
    // hyper's HTTP/1 server panics on a response that says HTTP/3.
    head.version = head.version.min(Version::HTTP_2);
    let has_body = has_body(response.request().method(), response.status());
    let length = if has_body { response.content_length() } else { Some(0) };
    if length == Some(0) {
        while response.chunk().await?.is_some() {}
        return Ok(http::Response::from_parts(head, HttpBody::default()));
    }
    let mut chunks = ByteStream::new(response);
    if let Some(length) = length {
        chunks = last_chunk_at_the_end(chunks, length);
    }
    Ok(http::Response::from_parts(head, HttpBody::new(chunks, length)))
}

fn last_chunk_at_the_end(mut chunks: ByteStream, mut missing: u64) -> ByteStream {
    let mut last = Bytes::new();
    ByteStream::from_poll(move |cx| {
        while let Some(chunk) = ready!(chunks.poll_chunk(cx)).transpose()? {
            if missing > chunk.len() as u64 {
                missing -= chunk.len() as u64;
                return Poll::Ready(Some(Ok(chunk)));
            }
            if missing > 0 {
                missing = 0;
                last = chunk;
            }
        }
        Poll::Ready((!last.is_empty()).then(|| Ok(std::mem::take(&mut last))))
    })
}
