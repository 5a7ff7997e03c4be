//! An adapter for an old API that has JSONP in place of CORS.
//!
//! **It runs the server's code in your page,** with all of the page's rights. Use it only for a
//! server that you trust as you do your own.

use axios::adapter::{Adapter, Capability, Reply};
use axios::{BoxFuture, Error, ErrorKind, HeaderValue, Method, Request, Result};
use futures::StreamExt;
use futures::channel::mpsc;
use js_sys::{JSON, Reflect};
use wasm_bindgen::prelude::*;
use web_sys::{Document, HtmlIFrameElement, HtmlScriptElement};

pub struct Jsonp;

const CALLBACK: &str = "axiosJsonp";

/// The script and its callback live in a frame of their own. A timeout or a cancel drops this, and
/// removing the frame then stops the download, which removing a script would not.
struct Frame(HtmlIFrameElement);

impl Drop for Frame {
    fn drop(&mut self) {
        self.0.remove();
    }
}

fn document() -> Option<Document> {
    web_sys::window()?.document()
}

/// `answer` is called with the data, and `end` once the script has run or failed.
fn load(url: &str, answer: &JsValue, end: &JsValue) -> Option<Frame> {
    let frame = Frame(document()?.create_element("iframe").ok()?.unchecked_into());
    frame.0.set_hidden(true);
    document()?.document_element()?.append_child(&frame.0).ok()?;
    let window = frame.0.content_window()?;
    let inner = frame.0.content_document()?;
    Reflect::set(&window, &CALLBACK.into(), answer).ok()?;
    let script: HtmlScriptElement = inner.create_element("script").ok()?.unchecked_into();
    script.set_src(url);
    script.set_onload(Some(end.unchecked_ref()));
    script.set_onerror(Some(end.unchecked_ref()));
    inner.document_element()?.append_child(&script).ok()?;
    Some(frame)
}

async fn call(request: &Request) -> Result<Reply> {
    let has_more =
        request.body().length() != Some(0) || request.headers().keys().any(|name| name != "accept");
    if request.method() != Method::GET || has_more {
        return Err(Error::not_supported("anything but a GET without headers or a body", "jsonp"));
    }
    let separator = if request.url().query().is_some() { '&' } else { '?' };
    let url = format!("{}{separator}callback={CALLBACK}", request.url());
    let (answered, mut events) = mpsc::unbounded();
    let ended = answered.clone();
    let answer =
        Closure::<dyn Fn(JsValue)>::new(move |data| drop(answered.unbounded_send(Some(data))));
    let end = Closure::<dyn Fn()>::new(move || drop(ended.unbounded_send(None)));
    let _frame = load(&url, answer.as_ref(), end.as_ref())
        .ok_or_else(|| Error::new(ErrorKind::NotSupported, "JSONP needs a page"))?;

    let Some(data) = events.next().await.flatten() else {
        return Err(Error::network("the script did not load, or did not call back"));
    };
    let json = JSON::stringify(&data)
        .map_err(|_| Error::new(ErrorKind::Decode, "the data is not JSON"))?;
    let mut reply = Reply::new(json.as_string().unwrap_or_default().into());
    reply.headers_mut().insert("content-type", HeaderValue::from_static("application/json"));
    Ok(reply)
}

impl Adapter for Jsonp {
    fn send<'a>(&'a self, request: &'a Request) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(call(request))
    }

    fn name(&self) -> &'static str {
        "jsonp"
    }

    fn has(&self, capability: Capability) -> bool {
        capability == Capability::Browser
    }

    fn base_url(&self) -> Option<String> {
        document()?.base_uri().ok()?
    }
}
