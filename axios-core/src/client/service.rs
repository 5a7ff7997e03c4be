//! The client as a tower service.

use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::{Extensions, HeaderMap, StatusCode, Version};

use super::ResponseFuture;
use crate::adapter::Trailers;
use crate::extend::service::{Cause, chunks_of};
use crate::message::response::has_body;
use crate::{
    Body, ByteStream, Client, Config, Error, ErrorKind, HttpBody, MaybeSend, RequestBuilder,
    Result, StreamResponse,
};

/// Sends each request with the client's defaults, interceptors and layers. The URI may be relative to the
/// base URL. A response of any status is `Ok`, and both bodies stream.
///
/// To set options for one request, such as a timeout, put a [`Config`] in its extensions. Response
/// trailers are passed through. Request trailers cannot be sent, and are an error.
///
/// A request body that is already in memory can be retried and can follow a redirect. If the body is in
/// several chunks, it must be at most 64 MiB for that, or 1 MiB if it does not declare its length. No
/// `Content-Type` is added to a request that has none, unless the client has a default one.
///
/// A response that arrived over HTTP/3 reports HTTP/2, since hyper's server cannot send a later version.
/// A 101 response is an error.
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
        let call = request_builder(self, head);
        ResponseFuture(Box::pin(async {
            into_http(call.body(take_body(body)).stream().await?).await
        }))
    }
}

fn request_builder(client: &Client, head: Parts) -> RequestBuilder {
    let url = head.uri.to_string();
    // A path that begins with two slashes must not be parsed as a host.
    let url = if url.starts_with("//") { format!("/.{url}") } else { url };
    let has_type = head.headers.contains_key(CONTENT_TYPE)
        || client.state().defaults.options.headers.names(&CONTENT_TYPE, Some(&head.method));
    let own = config_in(&head.extensions).unwrap_or_default();
    let config = Config::new().validate_status(|_| true).merge(own);
    let has_type = has_type || config.get_headers().contains_key(CONTENT_TYPE);
    let call = client.request(config.merge(Config::call(head.method, &url))).headers(&head.headers);
    if has_type { call } else { call.remove_header(CONTENT_TYPE) }
}

#[cfg(not(target_arch = "wasm32"))]
fn config_in(extensions: &Extensions) -> Option<Config> {
    extensions.get().cloned()
}

/// Always `None` on wasm32: `http` extensions must be `Send`, and a `Config` is not `Send` there.
#[cfg(target_arch = "wasm32")]
fn config_in(_: &Extensions) -> Option<Config> {
    None
}

/// Converts a request body. One that is already in memory becomes bytes, so that it can follow a redirect
/// or be retried.
fn take_body<B>(body: B) -> Body
where
    B: http_body::Body<Error: Into<Cause>> + MaybeSend + 'static,
{
    // Limit the read-ahead, since a generated body may always be ready and never end.
    const MAX_DECLARED_BYTES: u64 = 64 << 20;
    const MAX_BYTES: usize = 1 << 20;
    const MAX_CHUNKS: usize = 64;
    let length = body.size_hint().exact();
    if body.is_end_stream() {
        return Body::empty();
    }
    let mut rest = chunks_of(body, reject_trailers);
    let mut start: Vec<Result<Bytes, Cause>> = Vec::new();
    let mut size = 0;
    let may_read_more = |size: usize, chunks: usize| match length {
        Some(length) if length <= MAX_DECLARED_BYTES || length == size as u64 => {
            size as u64 <= length && chunks <= size + MAX_CHUNKS
        }
        _ => size <= MAX_BYTES && chunks < MAX_CHUNKS,
    };
    while may_read_more(size, start.len()) && start.last().is_none_or(Result::is_ok) {
        match rest.next().now_or_never() {
            Some(Some(chunk)) => {
                size += chunk.as_ref().map_or(0, Bytes::len);
                start.push(chunk);
            }
            Some(None) if size == 0 => return Body::empty(),
            Some(None) => {
                let chunks: Vec<Bytes> = start.into_iter().flatten().collect();
                return match &chunks[..] {
                    [whole] => whole.clone().into(),
                    _ => chunks.concat().into(),
                };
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

fn reject_trailers(trailers: HeaderMap) -> Result<(), Cause> {
    if trailers.is_empty() { Ok(()) } else { Err("a request's trailers cannot be sent".into()) }
}

/// Converts a response to an `http::Response`. A proxy that forwards the response drops its body after
/// reading `Content-Length` bytes. If the upstream server responded before our upload finished, that would
/// abort the upload. So the last chunk is held back until both the upload and the download have ended. If the
/// response has no body, this function waits until then to return.
async fn into_http(response: StreamResponse) -> Result<http::Response<HttpBody>> {
    if response.status() == StatusCode::SWITCHING_PROTOCOLS {
        let message = "the client as a tower service cannot hand over an upgraded connection";
        let error = Error::new(ErrorKind::NotSupported, message);
        return Err(error.with_response(response.response().clone()));
    }
    let mut head = response.response().head().clone();
    // hyper's HTTP/1 server panics on a response whose version is HTTP/3.
    head.version = head.version.min(Version::HTTP_2);
    let has_body = has_body(response.request().method(), response.status());
    let length = if has_body { response.content_length() } else { Some(0) };
    let trailers = head.extensions.get::<Trailers>().cloned();
    let mut chunks = ByteStream::new(response);
    match length {
        Some(0) => while chunks.chunk().await?.is_some() {},
        Some(length) => chunks = hold_back_last_chunk(chunks, length),
        None => {}
    }
    Ok(http::Response::from_parts(head, HttpBody::new(chunks, length, trailers)))
}

fn hold_back_last_chunk(mut chunks: ByteStream, mut missing: u64) -> ByteStream {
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
