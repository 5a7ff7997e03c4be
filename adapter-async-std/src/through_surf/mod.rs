//! Requests that go through a `surf::Client` and its middleware.
//!
//! http-types, on which surf is built, cannot hold every method, status or header. So the original
//! message travels beside the one that middleware sees, and what middleware changed is carried
//! over to it afterwards.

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

/// Sends each hop through a `surf::Client`, so that its middleware sees it.
///
/// It needs the feature `surf`.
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
    /// A surf client whose back end is this transport. Add middleware with [`with`](Self::with).
    pub fn new(transport: AsyncStdAdapter) -> Self {
        Self { base: Base::Ours(transport), middleware: Vec::new() }
    }

    /// Your own client, back end included.
    ///
    /// surf's back ends refuse or misread some valid replies. A panic in one, or a body shorter
    /// than its `Content-Length`, becomes an error. A proxy, a socket path, and a method or
    /// header that surf cannot hold are `ERR_NOT_SUPPORT`.
    pub fn from_client(client: surf::Client) -> Self {
        Self { base: Base::Theirs(client), middleware: Vec::new() }
    }

    /// Adds middleware, inside that added before.
    #[must_use]
    pub fn with(mut self, middleware: impl Middleware) -> Self {
        self.middleware.push(Shared(Arc::new(middleware)));
        self
    }

    async fn exchange(&self, request: &Request) -> Result<Reply> {
        let outgoing = head::show_request(request, matches!(self.base, Base::Ours(_)))?;
        let client = match &self.base {
            // A client for each call, since middleware that clones a request drops its extensions.
            Base::Ours(transport) => {
                surf::Client::with_http_client(BackEnd::new(transport, request, &outgoing))
            }
            Base::Theirs(client) => client.clone(),
        };
        let client = self.middleware.iter().cloned().fold(client, surf::Client::with);
        let response = client.send(outgoing).await.map_err(|fault| {
            fault.downcast::<Error>().unwrap_or_else(|other| Error::network(other.into_inner()))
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
