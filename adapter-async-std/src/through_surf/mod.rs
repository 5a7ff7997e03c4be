//! An adapter that sends requests through a `surf::Client` and its middleware.
//!
//! surf is built on http-types, which cannot represent every method, status or header. So the adapter keeps
//! the original message, gives middleware a converted copy, and then applies the middleware's changes to
//! the original.

mod back_end;
mod body;
mod head;

use std::fmt;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;

use axios_core::__private::PoolShare;
use axios_core::adapter::{Adapter, Capability, Reply};
use axios_core::{BoxFuture, Error, Method, Request, Result};
use futures_util::FutureExt;
use surf::middleware::{Middleware, Next};

use crate::AsyncStdAdapter;
use back_end::BackEnd;

/// An adapter that sends each request, including redirects and retries, through a `surf::Client` and its
/// middleware.
///
/// Requires the feature `surf`.
///
/// surf is no longer maintained upstream; use this to keep middleware that you already have.
///
/// ```
/// # use axios_adapter_async_std::{AsyncStdAdapter, SurfAdapter, surf};
/// # fn example(builder: axios_core::ClientBuilder) -> axios_core::Result<axios_core::Client> {
/// let adapter = SurfAdapter::new(AsyncStdAdapter::new()).with(surf::middleware::Logger::new());
/// builder.adapter(adapter).build()
/// # }
/// ```
#[derive(Clone)]
pub struct SurfAdapter {
    base: Base,
    middleware: Vec<Shared>,
}

#[derive(Clone)]
enum Base {
    Ours(AsyncStdAdapter),
    Theirs(surf::Client),
}

#[derive(Clone)]
struct Shared(Arc<dyn Middleware>);

#[surf::utils::async_trait]
impl Middleware for Shared {
    async fn handle(
        &self,
        request: surf::Request,
        client: surf::Client,
        next: Next<'_>,
    ) -> surf::Result {
        self.0.handle(request, client, next).await
    }
}

impl SurfAdapter {
    /// Creates an adapter that uses `transport` as surf's back end. Add middleware with
    /// [`with`](Self::with).
    pub fn new(transport: AsyncStdAdapter) -> Self {
        Self { base: Base::Ours(transport), middleware: Vec::new() }
    }

    /// Creates an adapter from an existing surf client, and uses that client's back end.
    ///
    /// surf's back ends reject or misread some valid responses. A panic in the back end, or a body shorter
    /// than its `Content-Length`, becomes an error. A request fails with `ERR_NOT_SUPPORT` if it uses a
    /// proxy, a socket path, or a method or header that surf cannot represent.
    pub fn from_client(client: surf::Client) -> Self {
        Self { base: Base::Theirs(client), middleware: Vec::new() }
    }

    /// Adds surf middleware. A request passes through middleware in the order it was added.
    #[must_use]
    pub fn with(mut self, middleware: impl Middleware) -> Self {
        self.middleware.push(Shared(Arc::new(middleware)));
        self
    }

    async fn exchange(&self, request: &Request) -> Result<Reply> {
        let outgoing = head::show_request(request, matches!(self.base, Base::Ours(_)))?;
        let client = match &self.base {
            // Create a surf client for each request, so that its `BackEnd` can hold the unconverted
            // `Request`. The surf request's extensions cannot hold that, since they are lost if middleware
            // clones the request.
            Base::Ours(transport) => {
                surf::Client::with_http_client(BackEnd::new(transport, request, &outgoing))
            }
            Base::Theirs(client) => client.clone(),
        };
        let client = self.middleware.iter().cloned().fold(client, surf::Client::with);
        let response = client.send(outgoing).await.map_err(|error| {
            error.downcast::<Error>().unwrap_or_else(|other| Error::network(other.into_inner()))
        })?;

        let mut response: surf::http::Response = response.into();
        let original = response.ext_mut().remove::<head::OriginalHead>();
        let unchecked = original.is_none() && request.method() != Method::HEAD;
        let head = head::read_response(&response, original)?;
        let expected = if unchecked && !matches!(head.status.as_u16(), 204 | 304) {
            response.header("content-length").and_then(|length| length.as_str().parse().ok())
        } else {
            None
        };
        Ok(Reply::from_parts(head, body::from_surf(response.take_body(), expected)))
    }
}

impl Adapter for SurfAdapter {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        let guarded = AssertUnwindSafe(self.exchange(request)).catch_unwind();
        Box::pin(guarded.map(|caught| caught.unwrap_or_else(|_| Err(panicked()))))
    }

    fn name(&self) -> &'static str {
        "surf"
    }

    fn has(&self, capability: Capability) -> bool {
        matches!(&self.base, Base::Ours(transport) if transport.has(capability))
    }

    fn join_pools(&self, shares: &mut Vec<PoolShare>) {
        if let Base::Ours(transport) = &self.base {
            transport.join_pools(shares);
        }
    }

    fn keeps_heads(&self) -> bool {
        matches!(self.base, Base::Ours(_)) && self.middleware.is_empty()
    }
}

fn panicked() -> Error {
    Error::network("surf's back end or middleware panicked")
}

impl Default for SurfAdapter {
    fn default() -> Self {
        Self::new(AsyncStdAdapter::new())
    }
}

impl fmt::Debug for SurfAdapter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SurfAdapter")
            .field("middleware", &self.middleware.len())
            .finish_non_exhaustive()
    }
}
