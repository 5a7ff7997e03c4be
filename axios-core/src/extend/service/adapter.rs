//! A tower service in the network's place.

use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Mutex};
use std::task::{Poll, ready};

use futures_util::TryStreamExt;
use http::header::{HOST, PROXY_AUTHORIZATION};
use tower_service::Service;

use super::{Cause, HttpBody, chunks_of};
use crate::adapter::{Adapter, Reply};
use crate::message::response::{content_length, has_body};
use crate::platform::lock;
use crate::{BoxFuture, ByteStream, Error, MaybeSend, Request, Result};

type Call = shared_dyn!(Fn(http::Request<HttpBody>) -> BoxFuture<'static, Result<Reply>>);

/// Hands each request to a tower service, such as an axum `Router`, with no socket between them.
///
/// It needs the feature `tower`.
///
/// A relative URL needs no base URL: it resolves against `http://localhost`.
#[derive(Clone)]
pub struct ServiceAdapter(Arc<Call>);

impl ServiceAdapter {
    /// Each request goes to a clone of the service, once that is ready.
    pub fn new<S, B>(service: S) -> Self
    where
        S: Service<http::Request<HttpBody>, Response = http::Response<B>>
            + Clone
            + MaybeSend
            + 'static,
        S::Error: Into<Box<dyn std::error::Error + Send + Sync>>,
        S::Future: MaybeSend,
        B: http_body::Body + MaybeSend + 'static,
        B::Error: Into<Box<dyn std::error::Error + Send + Sync>>,
    {
        let service = Mutex::new(service);
        Self(Arc::new(move |request| {
            let mut service = lock(&service).clone();
            Box::pin(async move {
                poll_fn(|cx| service.poll_ready(cx))
                    .await
                    .map_err(|cause| failed(cause.into()).with_sent(false))?;
                let response = service.call(request).await.map_err(|cause| failed(cause.into()))?;
                Ok(response.map(|body| ByteStream::new(chunks_of(body).map_err(failed))))
            })
        }))
    }
}

fn failed(cause: Cause) -> Error {
    match cause.downcast::<Error>() {
        Ok(ours) => *ours,
        Err(other) => Error::network(other),
    }
}

impl Adapter for ServiceAdapter {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            // The service would answer a failed upload with a status of its own.
            let upload_fault = Arc::<Mutex<Option<Error>>>::default();
            let noted = upload_fault.clone();
            let upload =
                request.open_body().inspect_err(move |error| *lock(&noted) = Some(error.clone()));
            let outgoing = encode(request, ByteStream::new(upload))?;
            let mut outcome = (self.0)(outgoing).await;
            if let Some(error) = lock(&upload_fault).take() {
                outcome = Err(error.with_sent(true));
            }
            let reply = outcome?;

            if !has_body(request.method(), reply.status()) {
                return Ok(reply.map(|_| ByteStream::empty()));
            }
            let length = content_length(reply.headers());
            Ok(reply.map(|body| fail_if_truncated(body, length)))
        })
    }

    fn name(&self) -> &'static str {
        "service"
    }

    fn base_url(&self) -> Option<String> {
        Some("http://localhost/".to_owned())
    }
}

fn encode(request: &Request, body: ByteStream) -> Result<http::Request<HttpBody>> {
    let mut outgoing = http::Request::new(HttpBody::new(body, request.body().length()));
    *outgoing.method_mut() = request.method().clone();
    *outgoing.uri_mut() = request.url().clone();
    let headers = outgoing.headers_mut();
    headers.clone_from(request.headers());
    headers.remove(PROXY_AUTHORIZATION);
    if let Some(authority) = request.url().authority() {
        headers.entry(HOST).or_insert(authority.as_str().parse()?);
    }
    Ok(outgoing)
}

fn fail_if_truncated(mut body: ByteStream, length: Option<u64>) -> ByteStream {
    let mut missing = length.unwrap_or(0);
    ByteStream::from_poll(move |cx| {
        let chunk = ready!(body.poll_chunk(cx)).transpose()?;
        match &chunk {
            Some(chunk) => missing = missing.saturating_sub(chunk.len() as u64),
            None if missing > 0 => {
                let fault = "the service's body is shorter than its Content-Length";
                return Poll::Ready(Some(Err(Error::network(fault))));
            }
            None => {}
        }
        Poll::Ready(chunk.map(Ok))
    })
}

impl fmt::Debug for ServiceAdapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ServiceAdapter").finish_non_exhaustive()
    }
}
