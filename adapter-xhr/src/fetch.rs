//! Sends one request with `fetch`.

use axios_core::__private::{BrowserValue, check_download_size};
use axios_core::adapter::Reply;
use axios_core::{ByteStream, Bytes, Error, HeaderMap, Request, ResponseType, Result, header};
use futures_util::{StreamExt, stream};
use js_sys::{Array, Promise, Uint8Array};
use wasm_bindgen::prelude::*;
use wasm_bindgen_futures::JsFuture;
use web_sys::{
    AbortController, Blob, BlobPropertyBag, Headers, ReadableStreamDefaultReader,
    RequestCredentials, RequestInit, RequestRedirect,
};

use crate::host::{Host, property};
use crate::outgoing::{Outgoing, has_upload_that_may_stall};
use crate::reply::{self, thrown};

#[wasm_bindgen]
extern "C" {
    #[wasm_bindgen(catch)]
    fn fetch(url: &str, init: &RequestInit) -> Result<Promise, JsValue>;
}

struct AbortOnDrop(AbortController);

impl Drop for AbortOnDrop {
    fn drop(&mut self) {
        self.0.abort();
    }
}

fn failed(host: Host, reason: &JsValue) -> Error {
    if property(reason, "name").is_some_and(|name| name == "AbortError") {
        return reply::aborted();
    }
    match host {
        Host::Browser => reply::network_error(),
        Host::Server => reply::server_error(reason),
    }
}

/// Returns the name of an option that is set on `request` and that `fetch` would silently ignore. In a
/// browser, `axios-core` has already rejected some of these options.
fn unsupported(request: &Request) -> Option<&'static str> {
    let config = request.config();
    let has_body = request.body().length() != Some(0);
    let kind = config.get_response_type();
    let is_watched = has_body && request.upload_meter().is_some();
    let is_object = matches!(kind, ResponseType::Blob | ResponseType::Document);
    let checks = [
        (is_watched && config.is_stream(), "upload progress with a streamed response"),
        (is_watched, "upload progress"),
        (has_upload_that_may_stall(request), "stallTimeout with a body that may be over 64 KiB"),
        (is_object && config.is_stream(), "a blob or a document as a streamed response"),
        (kind == ResponseType::Document, "responseType \"document\""),
        (has_body && config.get_max_upload_rate().is_some(), "maxRate for an upload"),
        (!config.get_decompress(), "decompress: false"),
        (config.get_proxy().is_some(), "proxy"),
    ];
    checks.into_iter().find_map(|(is_set, option)| is_set.then_some(option))
}

fn start(
    request: &Request,
    outgoing: &Outgoing,
    host: Host,
) -> Result<(Promise, AbortOnDrop), JsValue> {
    let init = RequestInit::new();
    let headers = Headers::new()?;
    let abort = AbortController::new()?;
    for (name, value) in &outgoing.headers {
        headers.append(name.as_str(), value)?;
    }
    init.set_method(request.method().as_str());
    init.set_headers(&headers);
    init.set_signal(Some(&abort.signal()));
    if host == Host::Server {
        init.set_redirect(RequestRedirect::Manual);
    } else if request.config().get_with_credentials() {
        init.set_credentials(RequestCredentials::Include);
    }
    if let Some(body) = &outgoing.body {
        init.set_body(body);
    }
    let promise = fetch(&outgoing.url, &init)?;
    Ok((promise, AbortOnDrop(abort)))
}

pub(crate) async fn send(request: &Request, host: Host, adapter: &str) -> Result<Reply> {
    if let Some(option) = unsupported(request) {
        return Err(Error::not_supported(option, adapter));
    }
    let outgoing = Outgoing::of(request, host, adapter).await?;
    let (promise, abort) = start(request, &outgoing, host).map_err(thrown)?;
    let response = JsFuture::from(promise).await.map_err(|reason| failed(host, &reason))?;
    let response: web_sys::Response = response.unchecked_into();

    let mut headers = HeaderMap::new();
    for pair in Array::from(&response.headers()).iter() {
        let pair: Array = pair.unchecked_into();
        let text = |at| pair.get(at).as_string().unwrap_or_default();
        crate::header_block::add_header(&mut headers, &text(0), &text(1));
    }
    let mut reply =
        reply::head(response.status(), &response.status_text(), &response.url(), headers)?;
    if let Some(body) = response.body() {
        *reply.body_mut() = chunks(body.get_reader().unchecked_into(), abort, host);
    }
    if host == Host::Browser || has_server_decoded(&mut reply).await {
        reply::note_decoded(request, &mut reply);
    }
    // Outside a browser, `axios-core` reports download progress itself.
    if let Some(meter) = request.download_meter(reply.status())
        && host == Host::Browser
    {
        let total = text_of(&reply, header::CONTENT_LENGTH).parse().ok();
        reply = reply.map(|body| meter.watch(body, total));
    }
    if request.config().get_response_type() == ResponseType::Blob {
        collect_blob(request, &mut reply).await?;
    }
    Ok(reply)
}

/// True if a server runtime such as Node has already decompressed the body. Node silently passes through a
/// content encoding that it does not know. Only newer versions know zstd, so for zstd this checks whether
/// the body still starts with the magic number.
async fn has_server_decoded(reply: &mut Reply) -> bool {
    const ZSTD_MAGIC: [u8; 4] = [0x28, 0xB5, 0x2F, 0xFD];
    let codings = text_of(reply, header::CONTENT_ENCODING).to_ascii_lowercase();
    if codings != "zstd" {
        let is_known = |name: &str| matches!(name.trim(), "gzip" | "x-gzip" | "deflate" | "br");
        return codings.split(',').all(is_known);
    }
    let mut body = std::mem::replace(reply.body_mut(), ByteStream::empty());
    let first = body.next().await;
    let has_magic =
        |start: &Bytes| start.iter().zip(&ZSTD_MAGIC).all(|(byte, magic)| byte == magic);
    let is_encoded = matches!(&first, Some(Ok(start)) if has_magic(start));
    *reply.body_mut() = ByteStream::new(stream::iter(first).chain(body));
    !is_encoded
}

fn text_of(reply: &Reply, name: header::HeaderName) -> &str {
    reply.headers().get(name).and_then(|value| value.to_str().ok()).unwrap_or_default()
}

/// Reads the response body into a `Blob`. If `validate_status` rejects the status, the bytes also stay in
/// the body, so that the error can be read as text or JSON.
async fn collect_blob(request: &Request, reply: &mut Reply) -> Result<()> {
    request.note_head(reply.status(), reply.headers().clone());
    let mut body = Vec::new();
    while let Some(chunk) = reply.body_mut().chunk().await? {
        request.note_progress();
        body.extend_from_slice(&chunk);
        check_download_size(body.len() as u64, request.config().get_max_content_length())?;
    }
    let parts = Array::of1(&Uint8Array::from(&body[..]));
    let options = BlobPropertyBag::new();
    options.set_type(text_of(reply, header::CONTENT_TYPE));
    let blob = Blob::new_with_u8_array_sequence_and_options(&parts, &options).map_err(thrown)?;
    reply.extensions_mut().insert(BrowserValue::new(blob.into()));
    if !request.config().accepts_status(reply.status()) {
        *reply.body_mut() = body.into();
    }
    Ok(())
}

fn chunks(reader: ReadableStreamDefaultReader, abort: AbortOnDrop, host: Host) -> ByteStream {
    ByteStream::new(stream::try_unfold((reader, abort), move |(reader, abort)| async move {
        let read = JsFuture::from(reader.read()).await.map_err(|reason| failed(host, &reason))?;
        let Some(value) = property(&read, "value") else { return Ok(None) };
        let chunk = Bytes::from(Uint8Array::new(&value).to_vec());
        Ok(Some((chunk, (reader, abort))))
    }))
}
