//! The browser adapter of the `axios` HTTP client. It works in a page and in a web worker.
//!
//! On wasm32 the `axios` crate picks it by default. On other targets this crate is empty.
#![forbid(unsafe_code)]
#![cfg(target_arch = "wasm32")]

mod fetch;
mod header_block;
mod outgoing;
mod reply;
mod xhr;

use axios_core::adapter::{Adapter, Capability, Reply};
use axios_core::{BoxFuture, Request, Result};
use js_sys::Reflect;
use wasm_bindgen::JsValue;

/// Sends requests with the browser's `XMLHttpRequest`.
///
/// A streamed response comes through `fetch` instead. `XMLHttpRequest` offers a partial body only
/// as text, which corrupts bytes that start like a byte-order mark, and it keeps all of an
/// endless stream in memory.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct XhrAdapter;

impl XhrAdapter {
    /// The adapter. It has no settings: the browser owns connections and TLS.
    pub fn new() -> Self {
        Self
    }
}

impl Adapter for XhrAdapter {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            let outgoing = outgoing::Outgoing::of(request).await?;
            if request.config().is_stream() {
                fetch::send(request, outgoing).await
            } else {
                xhr::send(request, outgoing).await
            }
        })
    }

    fn name(&self) -> &'static str {
        NAME
    }

    fn has(&self, capability: Capability) -> bool {
        capability == Capability::Browser
    }

    fn base_url(&self) -> Option<String> {
        let base = global("document", "baseURI").or_else(|| global("location", "href"))?;
        // A worker made from a blob has no path to resolve against, but it has an origin.
        if base.starts_with("blob:") { self.origin() } else { Some(base) }
    }

    fn origin(&self) -> Option<String> {
        global("location", "origin")
    }

    /// A worker has no document, and so no cookies to read.
    fn readable_cookies(&self) -> Option<String> {
        global("document", "cookie")
    }
}

const NAME: &str = "xhr";

fn property(object: &JsValue, name: &str) -> Option<JsValue> {
    Reflect::get(object, &name.into()).ok().filter(|value| !value.is_undefined())
}

fn global(object: &str, name: &str) -> Option<String> {
    property(&property(&js_sys::global(), object)?, name)?.as_string()
}
