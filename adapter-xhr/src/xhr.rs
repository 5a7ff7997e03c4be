//! Sends one request with `XMLHttpRequest`, and buffers its response.

use axios_core::__private::{BrowserValue, check_download_size};
use axios_core::adapter::{ProgressMeter, Reply};
use axios_core::{Error, Request, ResponseType, Result, StatusCode};
use futures_channel::mpsc;
use futures_util::StreamExt;
use js_sys::Uint8Array;
use wasm_bindgen::prelude::*;
use web_sys::{EventTarget, ProgressEvent, XmlHttpRequest, XmlHttpRequestResponseType as Type};

use crate::host::global;
use crate::outgoing::{Outgoing, has_upload_that_may_stall};
use crate::reply::{self, thrown};

#[derive(Clone, Copy)]
enum Signal {
    Uploading,
    Uploaded,
    StateChanged,
    Downloading,
    Loaded,
    Failed,
    TimedOut,
    Aborted,
}

type Listener = (EventTarget, &'static str, Closure<dyn FnMut(ProgressEvent)>);

/// An `XMLHttpRequest` and its event listeners. Dropping this frees the listeners and aborts the request if
/// it is still running.
struct Exchange {
    xhr: XmlHttpRequest,
    listeners: Vec<Listener>,
    /// The queue that the event listeners push to. The listeners do nothing else, so that the user's progress
    /// callbacks run on the call's own task.
    events: mpsc::UnboundedSender<(Signal, ProgressEvent)>,
}

impl Exchange {
    fn listen(
        &mut self,
        target: EventTarget,
        name: &'static str,
        signal: Signal,
    ) -> Result<(), JsValue> {
        let events = self.events.clone();
        let closure = Closure::new(move |event| drop(events.unbounded_send((signal, event))));
        target.add_event_listener_with_callback(name, closure.as_ref().unchecked_ref())?;
        self.listeners.push((target, name, closure));
        Ok(())
    }

    fn start(
        &mut self,
        request: &Request,
        outgoing: Outgoing,
        watch_upload: bool,
    ) -> Result<(), JsValue> {
        let xhr = self.xhr.clone();
        xhr.open(request.method().as_str(), &outgoing.url)?;
        xhr.set_with_credentials(request.config().get_with_credentials());
        xhr.set_response_type(match request.config().get_response_type() {
            ResponseType::Blob => Type::Blob,
            ResponseType::Document => Type::Document,
            // `axios-core` parses JSON itself, since the browser would round 64-bit integers.
            _ => Type::Arraybuffer,
        });
        for (name, value) in &outgoing.headers {
            xhr.set_request_header(name.as_str(), value)?;
        }
        use Signal::{
            Aborted, Downloading, Failed, Loaded, StateChanged, TimedOut, Uploaded, Uploading,
        };
        for (name, signal) in [
            ("readystatechange", StateChanged),
            ("progress", Downloading),
            ("load", Loaded),
            ("error", Failed),
            // Browsers fire this event on their own network timeouts, even though `xhr.timeout` is not set.
            ("timeout", TimedOut),
            ("abort", Aborted),
        ] {
            self.listen(xhr.clone().into(), name, signal)?;
        }
        // Any listener on the upload forces a CORS preflight.
        if watch_upload {
            self.listen(xhr.upload()?.into(), "progress", Uploading)?;
            self.listen(xhr.upload()?.into(), "load", Uploaded)?;
        }
        xhr.send_with_opt_buffer_source(outgoing.body.as_ref().map(JsCast::unchecked_ref))
    }

    fn head(&self) -> Result<Reply> {
        let xhr = &self.xhr;
        let block = xhr.get_all_response_headers().map_err(thrown)?;
        let headers = crate::header_block::parse_headers(&block);
        let status = xhr.status().map_err(thrown)?;
        let text = xhr.status_text().map_err(thrown)?;
        reply::head(status, &text, &xhr.response_url(), headers)
    }

    /// Returns the response's status and headers if they have arrived and the body is still downloading.
    fn head_so_far(&self) -> Option<Reply> {
        let arriving = XmlHttpRequest::HEADERS_RECEIVED..XmlHttpRequest::DONE;
        arriving.contains(&self.xhr.ready_state()).then(|| self.head().ok())?
    }

    async fn finish(&self, request: &Request) -> Result<Reply> {
        let mut reply = self.head()?;
        reply::note_decoded(request, &mut reply);
        let mut body = self.xhr.response().map_err(thrown)?;
        if self.xhr.response_type() != Type::Arraybuffer {
            reply.extensions_mut().insert(BrowserValue::new(body.clone()));
            // If `validate_status` rejects the status, also read the blob's bytes, so that the error can be
            // read as text or JSON.
            let Some(blob) = body.dyn_ref::<web_sys::Blob>() else { return Ok(reply) };
            if request.config().accepts_status(reply.status()) {
                return Ok(reply);
            }
            body =
                wasm_bindgen_futures::JsFuture::from(blob.array_buffer()).await.map_err(thrown)?;
        }
        if !body.is_null() {
            *reply.body_mut() = Uint8Array::new(&body).to_vec().into();
        }
        Ok(reply)
    }
}

impl Drop for Exchange {
    fn drop(&mut self) {
        for (target, name, closure) in &self.listeners {
            let _ =
                target.remove_event_listener_with_callback(name, closure.as_ref().unchecked_ref());
        }
        if self.xhr.ready_state() != XmlHttpRequest::DONE {
            let _ = self.xhr.abort();
        }
    }
}

pub(crate) async fn send(request: &Request, outgoing: Outgoing) -> Result<Reply> {
    let config = request.config();
    if config.get_read_timeout().is_some() {
        return Err(Error::not_supported("readTimeout on a buffered response", crate::NAME));
    }
    if config.get_response_type() == ResponseType::Document
        && global("document", "baseURI").is_none()
    {
        return Err(Error::not_supported("responseType \"document\" in a worker", crate::NAME));
    }
    let (sender, mut events) = mpsc::unbounded();
    let xhr = XmlHttpRequest::new().map_err(thrown)?;
    let mut exchange = Exchange { xhr, listeners: Vec::new(), events: sender };
    let mut upload = if outgoing.body.is_some() { request.upload_meter() } else { None };
    // The `ProgressMeter` for the response body is created at the first download event, when the status is
    // known.
    let mut download: Option<Option<ProgressMeter>> = None;
    let watches_upload = upload.is_some() || has_upload_that_may_stall(request);
    exchange.start(request, outgoing, watches_upload).map_err(thrown)?;
    let mut has_head = false;

    while let Some((signal, event)) = events.next().await {
        request.note_progress();
        if matches!(signal, Signal::StateChanged) {
            if !has_head && let Some(head) = exchange.head_so_far() {
                has_head = true;
                request.note_head(head.status(), head.into_parts().0.headers);
            }
            continue;
        }
        let loaded = event.loaded() as u64;
        let total = match signal {
            Signal::Uploaded | Signal::Loaded => Some(loaded),
            _ => event.length_computable().then(|| event.total() as u64),
        };
        let meter = match signal {
            Signal::Failed | Signal::StateChanged => break,
            Signal::TimedOut => return Err(reply::timed_out()),
            Signal::Aborted => return Err(reply::aborted()),
            Signal::Uploading | Signal::Uploaded => &mut upload,
            Signal::Downloading | Signal::Loaded => {
                check_download_size(loaded, config.get_max_content_length())?;
                download.get_or_insert_with(|| {
                    let code = exchange.xhr.status().ok()?;
                    let status = StatusCode::from_u16(code).ok()?;
                    request.download_meter(status)
                })
            }
        };
        if let Some(meter) = meter {
            meter.update(loaded, total);
        }
        if matches!(signal, Signal::Loaded) {
            return exchange.finish(request).await;
        }
    }
    Err(reply::network_error())
}
