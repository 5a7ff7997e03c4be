//! Detects the kind of JavaScript host, and reads its URL, origin and cookies.

use js_sys::Reflect;
use wasm_bindgen::JsValue;
use web_sys::{Headers, Request, RequestInit};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Host {
    /// A browser, which hides redirects, manages cookies and enforces CORS.
    Browser,
    /// A server runtime: Node, Deno or an edge worker. It does not enforce browser security rules such as
    /// CORS, and it lets scripts see redirect responses.
    Server,
}

impl Host {
    /// Detects whether this is a browser or a server runtime such as Node. Server runtimes imitate a
    /// browser's globals, so test instead whether a `Cookie` header set by a script is dropped. Only browsers
    /// drop it.
    pub(crate) fn detect() -> Self {
        let keeps_cookie = || {
            let init = RequestInit::new();
            let headers = Headers::new()?;
            headers.set("cookie", "a=1")?;
            init.set_headers(&headers);
            let request = Request::new_with_str_and_init("http://host.invalid/", &init)?;
            request.headers().has("cookie")
        };
        if keeps_cookie().unwrap_or(false) { Self::Server } else { Self::Browser }
    }
}

/// The opaque origin of a sandboxed frame and its workers, which is not a URL.
const OPAQUE: &str = "null";

pub(crate) fn base_url() -> Option<String> {
    let base = global("document", "baseURI").or_else(|| global("location", "href"))?;
    // A worker created from a blob has no path to resolve URLs against, so use its origin.
    if base.starts_with("blob:") { origin().filter(|origin| origin != OPAQUE) } else { Some(base) }
}

pub(crate) fn origin() -> Option<String> {
    global("location", "origin")
}

/// Returns `document.cookie`, or `None` in a worker, which has no document.
pub(crate) fn cookies() -> Option<String> {
    global("document", "cookie")
}

pub(crate) fn property(object: &JsValue, name: &str) -> Option<JsValue> {
    Reflect::get(object, &name.into()).ok().filter(|value| !value.is_undefined())
}

pub(crate) fn global(object: &str, name: &str) -> Option<String> {
    let object = property(&js_sys::global(), object)?;
    property(&object, name)?.as_string()
}
