//! One streamed exchange over `fetch`.

use axios_core::adapter::Reply;
use axios_core::{ByteStream, Bytes, Error, HeaderMap, Request, ResponseType, Result};
use futures_util::stream;
use js_sys::{Array, Promise, Uint8Array};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;
use web_sys::{
    AbortController, Headers, ReadableStreamDefaultReader, RequestCredentials, RequestInit,
};

use crate::outgoing::Outgoing;
use crate::reply::{self, thrown};
use crate::{NAME, property};

#[wasm_bindgen]
extern "C" {
    fn fetch(url: &str, init: &RequestInit) -> Promise;
}

struct AbortOnDrop(AbortController);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.0.abort();
    }
}

fn failed(reason: JsValue) -> Error {
    let is_abort = property(&reason, "name").is_some_and(|name| name == "AbortError");
    if is_abort { reply::aborted() } else { reply::network_error() }
}

fn start(request: &Request, outgoing: &Outgoing) -> Result<(Promise, AbortOnDrop), JsValue> {
    let (init, headers, abort) = (RequestInit::new(), Headers::new()?, AbortController::new()?);
    for (name, value) in &outgoing.headers {
        headers.append(name.as_str(), value)?;
    }
    init.set_method(request.method().as_str());
    init.set_headers(&headers);
    init.set_signal(Some(&abort.signal()));
    if request.config().get_with_credentials() {
        init.set_credentials(RequestCredentials::Include);
    }
    if let Some(body) = &outgoing.body {
        init.set_body(body);
    }
    Ok((fetch(&outgoing.url, &init), AbortOnDrop(abort)))
}

pub(crate) async fn send(request: &Request, outgoing: Outgoing) -> Result<Reply> {
    if outgoing.body.is_some() && request.upload_meter().is_some() {
        return Err(Error::not_supported("upload progress with a streamed response", NAME));
    }
    if matches!(request.config().get_response_type(), ResponseType::Blob | ResponseType::Document) {
        return Err(Error::not_supported("a blob or a document as a streamed response", NAME));
    }
    let (promise, abort) = start(request, &outgoing).map_err(thrown)?;
    let response: web_sys::Response =
        JsFuture::from(promise).await.map_err(failed)?.unchecked_into();

    let mut headers = HeaderMap::new();
    for pair in Array::from(&response.headers()).iter() {
        let pair: Array = pair.unchecked_into();
        let text = |at| pair.get(at).as_string().unwrap_or_default();
        crate::header_block::add_header(&mut headers, &text(0), &text(1));
    }
    let mut reply =
        reply::head(response.status(), &response.status_text(), &response.url(), headers)?;
    if let Some(body) = response.body() {
        *reply.body_mut() = chunks(body.get_reader().unchecked_into(), abort);
    }
    if let Some(meter) = request.download_meter(reply.status()) {
        let total = reply
            .headers()
            .get("content-length")
            .and_then(|it| it.to_str().ok()?.parse::<u64>().ok());
        reply = reply.map(|body| meter.watch(body, total));
    }
    Ok(reply)
}

fn chunks(reader: ReadableStreamDefaultReader, abort: AbortOnDrop) -> ByteStream {
    ByteStream::new(stream::try_unfold((reader, abort), |(reader, abort)| async move {
        let read = JsFuture::from(reader.read()).await.map_err(failed)?;
        let chunk =
            property(&read, "value").map(|value| Bytes::from(Uint8Array::new(&value).to_vec()));
        Ok(chunk.map(|chunk| (chunk, (reader, abort))))
    }))
}
