//! A request in the host's terms, refused if the host would quietly change it.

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
/// What Node's `fetch` drops, overwrites or throws on, and what would reach the wrong party.
const FORBIDDEN_ON_A_SERVER: &str = "connection expect host keep-alive proxy-authorization sec-fetch-mode transfer-encoding upgrade";

pub(crate) struct Outgoing {
    pub(crate) url: String,
    pub(crate) headers: Vec<(HeaderName, String)>,
    /// A `Uint8Array`, a `Blob` or a `FormData`.
    pub(crate) body: Option<JsValue>,
}

impl Outgoing {
    pub(crate) async fn of(request: &Request, host: Host, adapter: &str) -> Result<Self> {
        let refuse = |what: String| Err(Error::not_supported(&what, adapter));
        let method = request.method();
        let own = BrowserValue::of(request.body());
        if is_forbidden_method(method.as_str()) {
            return refuse(format!("the method {method}"));
        }
        let has_body = own.is_some() || request.body().length() != Some(0);
        if has_body && matches!(*method, Method::GET | Method::HEAD) {
            return refuse(format!("a body on {method}"));
        }
        let is_unmeasured = own.is_some() && request.body().length().is_none();
        if is_unmeasured && request.config().get_max_body_length().is_some() {
            return refuse("maxBodyLength with FormData".to_owned());
        }
        let mut headers = Vec::new();
        for (name, value) in request.headers() {
            // Browsers write each character as one byte, so this sends the bytes as they are.
            let value: String = value.as_bytes().iter().copied().map(char::from).collect();
            if is_forbidden(host, name.as_str(), &value) {
                return refuse(format!("the header {name}"));
            }
            // The host writes the length, and the type of its own form with the boundary.
            let is_forms_type =
                name == header::CONTENT_TYPE && own.is_some_and(JsCast::has_type::<FormData>);
            if !is_forms_type && name != header::CONTENT_LENGTH {
                headers.push((name.clone(), value));
            }
        }
        let body = match own {
            Some(value) => Some(value.clone()),
            // A browser cannot send a body as it is produced.
            None if has_body => {
                let bytes = request.open_body().concat().await?;
                Some(Uint8Array::from(&bytes[..]).into())
            }
            None => None,
        };
        Ok(Self { url: request.url().to_string(), headers, body })
    }
}

/// Whether a stall timeout needs the upload's progress. A small body counts as one step.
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
