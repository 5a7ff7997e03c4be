//! Implements surf's `HttpClient` trait by sending requests through `AsyncStdAdapter`.

use std::sync::atomic::{AtomicBool, Ordering};

use axios_core::adapter::Adapter;
use axios_core::{Body, Error, HeaderMap, Request, Result, header};
use surf::http::{self as types, Method, StatusCode, Url};

use super::{body, head};
use crate::AsyncStdAdapter;

/// A request body up to this size is buffered in memory, so that it can be resent on a new connection.
const MAX_BUFFERED_SIZE: usize = 1024 * 1024;

pub(super) struct BackEnd {
    transport: AsyncStdAdapter,
    /// The request before it was converted for surf. The fields `method`, `url` and `shown` (the headers)
    /// hold what surf middleware was given, so that the middleware's changes can be detected.
    original: Request,
    method: Method,
    url: Url,
    shown: HeaderMap,
    /// True once middleware has passed a request to this back end.
    has_sent: AtomicBool,
}

#[surf::utils::async_trait]
impl surf::HttpClient for BackEnd {
    async fn send(&self, request: types::Request) -> surf::Result<types::Response> {
        let bad_gateway = |error: Error| surf::Error::new(StatusCode::BadGateway, error);
        let request = self.restore(request).await.map_err(bad_gateway)?;
        let reply = self.transport.send(&request).await.map_err(bad_gateway)?;
        Ok(head::show_response(reply))
    }
}

impl BackEnd {
    pub(super) fn new(
        transport: &AsyncStdAdapter,
        original: &Request,
        shown: &types::Request,
    ) -> Self {
        Self {
            transport: transport.clone(),
            original: original.clone(),
            method: shown.method(),
            url: shown.url().clone(),
            shown: head::collect(shown.as_ref()).unwrap_or_default(),
            has_sent: AtomicBool::new(false),
        }
    }

    /// Returns the original request with the changes that middleware made in `edited`.
    async fn restore(&self, mut edited: types::Request) -> Result<Request> {
        let mut request = self.original.clone();
        if edited.method() != self.method {
            request.set_method(edited.method().as_ref().parse().map_err(Error::custom)?);
        }
        if *edited.url() != self.url {
            request.set_url(edited.url().as_str())?;
        }
        let edited_headers = head::collect(edited.as_ref())?;
        head::apply_changes(&self.shown, &edited_headers, request.headers_mut());

        let declared = request.headers().get(header::CONTENT_LENGTH).cloned();
        let body = edited.take_body();
        let length = body.len();
        let chunks = body::from_surf(body, None);
        // Do not buffer a stream that can be read only once. It must stay unread while the request is queued,
        // because the request might still be taken out of the queue and rebuilt with newer credentials.
        let is_one_shot = self.original.body().is_one_shot();
        let body = match length {
            Some(length) if length <= MAX_BUFFERED_SIZE && !is_one_shot => {
                Body::from(chunks.concat().await?)
            }
            Some(length) => Body::stream(chunks).with_length(length as u64),
            None => Body::stream(chunks),
        };
        request.set_body(body)?;
        if let Some(declared) = declared
            && declared == "0"
            && length == Some(0)
        {
            request.headers_mut().insert(header::CONTENT_LENGTH, declared);
        }
        let is_first = !self.has_sent.swap(true, Ordering::Relaxed);
        if is_same(&request, &self.original) {
            return Ok(self.original.clone());
        }
        // `stand_in_for` lets a queued request be rebuilt with newer credentials, which runs the middleware
        // again. Allow that only if the middleware has sent no other request, and the original body can be
        // read again.
        let is_same_call = request.url().path() == self.original.url().path();
        if is_first && is_same_call && self.original.body().is_replayable() {
            request.stand_in_for(&self.original);
        }
        Ok(request)
    }
}

fn is_same(a: &Request, b: &Request) -> bool {
    (a.method(), a.url(), a.headers()) == (b.method(), b.url(), b.headers())
        && a.body().as_bytes().is_some_and(|bytes| b.body().as_bytes() == Some(bytes))
}

impl std::fmt::Debug for BackEnd {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("BackEnd").finish_non_exhaustive()
    }
}
