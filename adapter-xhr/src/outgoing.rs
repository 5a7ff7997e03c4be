//! Converts a request to JavaScript values, and rejects it if the browser or JavaScript runtime would
//! silently change it.

use axios_core::__private::BrowserValue;
use axios_core::{Error, HeaderName, Method, Request, Result, header};
use js_sys::Uint8Array;
use wasm_bindgen::{JsCast, JsValue};
use web_sys::FormData;

use crate::host::Host;

/// The Fetch standard's forbidden request headers, and `User-Agent`, which Chromium drops.
const FORBIDDEN: &str = "accept-charset accept-encoding access-control-request-headers \
    access-control-request-method connection content-length cookie cookie2 date dnt expect host \
    keep-alive origin referer set-cookie te trailer transfer-encoding upgrade user-agent via";
/// The headers that Node's `fetch` drops, overwrites or throws on, or would send to the wrong recipient.
const FORBIDDEN_ON_A_SERVER: &str = "connection expect host keep-alive proxy-authorization sec-fetch-mode transfer-encoding upgrade";

pub(crate) struct Outgoing {
    pub(crate) url: String,
    pub(crate) headers: Vec<(HeaderName, String)>,
    /// The request body: a `Uint8Array`, a `Blob` or a `FormData`.
    pub(crate) body: Option<JsValue>,
}

impl Outgoing {
    pub(crate) async fn of(request: &Request, host: Host, adapter: &str) -> Result<Self> {
        let unsupported = |what: String| Err(Error::not_supported(&what, adapter));
        let method = request.method();
        let js_body = BrowserValue::of(request.body());
        if is_forbidden_method(method.as_str()) {
            return unsupported(format!("the method {method}"));
        }
        let has_body = js_body.is_some() || request.body().length() != Some(0);
        if has_body && matches!(*method, Method::GET | Method::HEAD) {
            return unsupported(format!("a body on {method}"));
        }
        let has_unknown_size = js_body.is_some() && request.body().length().is_none();
        if has_unknown_size && request.config().get_max_body_length().is_some() {
            return unsupported("maxBodyLength with FormData".to_owned());
        }
        let mut headers = Vec::new();
        for (name, value) in request.headers() {
            // Browsers send each character of a header as one byte, so this preserves the original bytes.
            let value: String = value.as_bytes().iter().copied().map(char::from).collect();
            if is_forbidden(host, name.as_str(), &value) {
                return unsupported(format!("the header {name}"));
            }
            // The browser or JavaScript runtime sets `Content-Length` itself. For a `FormData` it also sets
            // `Content-Type`, with the boundary.
            let is_form_content_type =
                name == header::CONTENT_TYPE && js_body.is_some_and(JsCast::has_type::<FormData>);
            if !is_form_content_type && name != header::CONTENT_LENGTH {
                headers.push((name.clone(), value));
            }
        }
        let body = match js_body {
            Some(value) => Some(value.clone()),
            // Browsers cannot stream a request body, so buffer it.
            None if has_body => {
                let bytes = request.open_body().concat().await?;
                Some(Uint8Array::from(&bytes[..]).into())
            }
            None => None,
        };
        Ok(Self { url: request.url().to_string(), headers, body })
    }
}

/// True if `stall_timeout` needs upload progress events to tell a slow upload from a stalled one. A body of
/// up to 64 KiB is treated as one write, so it needs no events.
pub(crate) fn has_upload_that_may_stall(request: &Request) -> bool {
    const MAX_SMALL_SIZE: u64 = 64 * 1024;
    let is_large = request.body().length().is_none_or(|length| length > MAX_SMALL_SIZE);
    is_large && request.config().get_stall_timeout().is_some()
}

fn is_forbidden_method(method: &str) -> bool {
    ["CONNECT", "TRACE", "TRACK"].iter().any(|forbidden| forbidden.eq_ignore_ascii_case(method))
}

fn is_forbidden(host: Host, name: &str, value: &str) -> bool {
    if host == Host::Server {
        return FORBIDDEN_ON_A_SERVER.split(' ').any(|forbidden| forbidden == name);
    }
    let overrides_method =
        matches!(name, "x-http-method" | "x-http-method-override" | "x-method-override");
    FORBIDDEN.split(' ').any(|forbidden| forbidden == name)
        || name.starts_with("proxy-")
        || name.starts_with("sec-")
        || (overrides_method && value.split(',').any(|method| is_forbidden_method(method.trim())))
}
