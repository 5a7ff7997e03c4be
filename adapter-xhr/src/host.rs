//! What the JavaScript host is, and what it says of itself.

use js_sys::Reflect;
use wasm_bindgen::JsValue;
use web_sys::{Headers, Request, RequestInit};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Host {
    /// It hides redirects, keeps the cookies and enforces CORS.
    Browser,
    /// Node, Deno, an edge worker: it has no user to protect, and shows every redirect.
    Server,
}

impl Host {
    /// Servers copy a browser's globals, but only a browser drops a script's `Cookie` header.
    pub(crate) fn present() -> Self {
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

/// The origin of a sandboxed frame, and of its workers. It is no URL.
const OPAQUE: &str = "null";

pub(crate) fn base_url() -> Option<String> {
    let base = global("document", "baseURI").or_else(|| global("location", "href"))?;
    // A worker made from a blob has no path to resolve against, but it has an origin.
    if base.starts_with("blob:") { origin().filter(|origin| origin != OPAQUE) } else { Some(base) }
}

pub(crate) fn origin() -> Option<String> {
    global("location", "origin")
}

/// A worker has no document, and so no cookies to read.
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
