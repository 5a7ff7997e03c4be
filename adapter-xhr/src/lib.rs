//! The `axios` HTTP client's adapters for JavaScript hosts, such as browsers and Node.
//!
//! On wasm32, the `axios` crate uses one of these adapters by default. On other targets this crate is
//! empty.
#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg_attr(not(test), warn(clippy::disallowed_methods))]
#![cfg(target_arch = "wasm32")]

mod fetch;
mod header_block;
mod host;
mod outgoing;
mod reply;
#[cfg_attr(not(feature = "websocket"), path = "websocket_off.rs")]
mod websocket;
mod xhr;

use axios_core::adapter::{Adapter, Capability, Reply};
use axios_core::{BoxFuture, Request, Result};

use host::Host;

/// Sends requests with the browser's `XMLHttpRequest`.
///
/// Streamed responses use `fetch` instead. `XMLHttpRequest` exposes a partial body only as text, which
/// corrupts data that starts like a byte-order mark. It also keeps the whole response in memory, even for
/// an endless stream.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct XhrAdapter;

impl XhrAdapter {
    /// Creates the adapter. There are no settings, since the browser manages connections and TLS.
    pub fn new() -> Self {
        Self
    }
}

impl Adapter for XhrAdapter {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            if request.config().is_stream() {
                fetch::send(request, Host::Browser, NAME).await
            } else {
                let outgoing = outgoing::Outgoing::of(request, Host::Browser, NAME).await?;
                xhr::send(request, outgoing).await
            }
        })
    }

    fn send_upgrade<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(websocket::open(request, NAME))
    }

    fn name(&self) -> &'static str {
        NAME
    }

    fn has(&self, capability: Capability) -> bool {
        capability == Capability::Browser
    }

    fn base_url(&self) -> Option<String> {
        host::base_url()
    }

    fn origin(&self) -> Option<String> {
        host::origin()
    }

    fn readable_cookies(&self) -> Option<String> {
        host::cookies()
    }
}

const NAME: &str = "xhr";

/// Sends requests with `fetch`. Works in a page, in any worker, and in server runtimes such as Node and
/// Deno.
///
/// Outside a browser, the client follows redirects itself, so `max_redirects` and the rules for credentials
/// apply as they do on targets other than wasm32. `fetch` cannot report upload progress.
#[derive(Clone, Copy, Debug)]
pub struct FetchAdapter(Host);

impl FetchAdapter {
    /// Creates the adapter. There are no settings, since the JavaScript host manages connections and TLS.
    pub fn new() -> Self {
        Self(Host::detect())
    }
}

impl Default for FetchAdapter {
    fn default() -> Self {
        Self::new()
    }
}

impl Adapter for FetchAdapter {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(fetch::send(request, self.0, self.name()))
    }

    fn send_upgrade<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(websocket::open(request, self.name()))
    }

    fn name(&self) -> &'static str {
        "fetch"
    }

    fn has(&self, capability: Capability) -> bool {
        capability == Capability::Browser && self.0 == Host::Browser
    }

    fn base_url(&self) -> Option<String> {
        host::base_url()
    }

    fn origin(&self) -> Option<String> {
        host::origin()
    }

    fn readable_cookies(&self) -> Option<String> {
        host::cookies()
    }
}

/// Whether the JavaScript environment has `XMLHttpRequest`.
#[doc(hidden)]
pub fn has_xhr() -> bool {
    host::property(&js_sys::global(), "XMLHttpRequest").is_some()
}
