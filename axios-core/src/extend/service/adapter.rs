//! An adapter that calls a tower service instead of using the network.

use std::fmt;
use std::future::poll_fn;
use std::sync::{Arc, Mutex};
use std::task::{Poll, ready};

use futures_util::{FutureExt, TryStreamExt};
use http::header::{HOST, PROXY_AUTHORIZATION};
use tower_service::Service;

use super::{Cause, HttpBody, chunks_of};
use crate::adapter::{Adapter, Reply, Trailers};
use crate::message::response::{content_length, has_body};
use crate::platform::lock;
use crate::scheduler::Ticket;
use crate::{BoxFuture, ByteStream, Error, MaybeSend, Request, Result};

/// A clone of the service whose `poll_ready` has succeeded, so it can take one request.
trait Ready: FnOnce(http::Request<HttpBody>) -> BoxFuture<'static, Result<Reply>> + MaybeSend {}

impl<F> Ready for F where
    F: FnOnce(http::Request<HttpBody>) -> BoxFuture<'static, Result<Reply>> + MaybeSend
{
}

type GetReady = shared_dyn!(Fn() -> BoxFuture<'static, Result<Box<dyn Ready>>>);

/// A ready service, reserved for a request that went back to the layers, unsent, to get new credentials.
struct ReservedService {
    service: Arc<GetReady>,
    ready: Mutex<Option<Box<dyn Ready>>>,
}

/// An adapter that passes each request directly to a tower service, such as an axum `Router`, with no
/// socket.
///
/// Requires the feature `tower`.
///
/// A relative URL needs no base URL: it resolves against `http://localhost`.
#[derive(Clone)]
pub struct ServiceAdapter(Arc<GetReady>);

impl ServiceAdapter {
    /// Creates an adapter that clones `service` for each request, and calls the clone once it is ready.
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
        Self(Arc::new(move || {
            let mut service = lock(&service).clone();
            Box::pin(async move {
                poll_fn(|cx| service.poll_ready(cx))
                    .await
                    .map_err(|cause| into_error(cause.into()).with_sent(false))?;
                let ready: Box<dyn Ready> = Box::new(move |request| {
                    let response = service.call(request);
                    Box::pin(async move {
                        // Keep the service alive until it responds, since some services release the
                        // capacity reserved by `poll_ready` when dropped.
                        let _service = service;
                        response.await.map(decode).map_err(|cause| into_error(cause.into()))
                    }) as BoxFuture<'static, _>
                });
                Ok(ready)
            })
        }))
    }

    /// Waits until the service is ready. If the request's credentials change during the wait, fails with
    /// `Request::withdraw`, so that the request is sent again with the new ones.
    async fn wait_until_ready(&self, request: &Request) -> Result<Box<dyn Ready>> {
        if let Some(ready) = self.take_reserved(request) {
            return Ok(ready);
        }
        let mut waiting = (self.0)();
        if let Some(outcome) = waiting.as_mut().now_or_never() {
            return outcome;
        }
        Ticket::of(request).note_queued();
        let ready = waiting.await?;
        request.note_progress();
        if request.is_outdated() {
            let reserved = ReservedService { service: self.0.clone(), ready: Some(ready).into() };
            return Err(request.withdraw(Arc::new(reserved)));
        }
        Ok(ready)
    }

    fn take_reserved(&self, request: &Request) -> Option<Box<dyn Ready>> {
        let permit = request.take_permit()?;
        let reserved = permit.downcast_ref::<ReservedService>()?;
        let ready = lock(&reserved.ready).take();
        ready.filter(|_| Arc::ptr_eq(&reserved.service, &self.0))
    }
}

fn decode<B>(response: http::Response<B>) -> Reply
where
    B: http_body::Body<Error: Into<Cause>> + MaybeSend + 'static,
{
    let (mut head, body) = response.into_parts();
    let slot = head.extensions.get_or_insert_default::<Trailers>().clone();
    let chunks = chunks_of(body, move |trailers| {
        slot.set(trailers);
        Ok(())
    });
    Reply::from_parts(head, ByteStream::new(chunks.map_err(into_error)))
}

fn into_error(cause: Cause) -> Error {
    match cause.downcast::<Error>() {
        Ok(ours) => *ours,
        Err(other) => Error::network(other),
    }
}

impl Adapter for ServiceAdapter {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            let call = self.wait_until_ready(request).await?;
            // Record any error from the request body. Otherwise the caller would see only the error status
            // that the service responds with.
            let upload_error = Arc::<Mutex<Option<Error>>>::default();
            let error_slot = upload_error.clone();
            let upload = request
                .open_body()
                .inspect_err(move |error| *lock(&error_slot) = Some(error.clone()));
            let outgoing = encode(request, ByteStream::new(upload))?;
            let mut outcome = call(outgoing).await;
            if let Some(error) = lock(&upload_error).take() {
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
    let mut outgoing = http::Request::new(HttpBody::new(body, request.body().length(), None));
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
                let message = "the service's body is shorter than its Content-Length";
                return Poll::Ready(Some(Err(Error::network(message))));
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
