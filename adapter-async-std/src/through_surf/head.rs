//! Converts methods, URLs, statuses and headers to and from the types of http-types, which surf uses.

use axios_core::adapter::{Reply, StatusText};
use axios_core::http::response::Parts;
use axios_core::{
    Error, ErrorKind, HeaderMap, HeaderName, HeaderValue, Request, Result, StatusCode, header,
};
use surf::http as types;

use super::body;

/// The status and headers that the server sent (`head`), and the converted ones that surf middleware was
/// given (`status` and `shown`).
pub(super) struct OriginalHead {
    head: Parts,
    status: types::StatusCode,
    shown: HeaderMap,
}

/// Copies the headers that http-types can represent. If any is left out, returns the name of one.
fn show<'a>(headers: &'a HeaderMap, out: &mut types::Headers) -> Option<&'a HeaderName> {
    // Remove the default `Content-Type` that http-types adds when a body is set.
    out.remove(header::CONTENT_TYPE.as_str());
    let mut hidden = None;
    for (name, value) in headers {
        match value.to_str() {
            Ok(value) => out.append(name.as_str(), value),
            Err(_) => hidden = Some(name),
        }
    }
    hidden
}

pub(super) fn collect(headers: &types::Headers) -> Result<HeaderMap> {
    let mut out = HeaderMap::new();
    for (name, values) in headers {
        let bad =
            || Error::new(ErrorKind::BadOption, format!("surf gave a malformed header {name}"));
        for value in values {
            let name = HeaderName::try_from(name.as_str()).map_err(|_| bad())?;
            let value = HeaderValue::try_from(value.as_str()).map_err(|_| bad())?;
            out.try_append(name, value).map_err(|_| bad())?;
        }
    }
    Ok(out)
}

/// Applies middleware's header changes to `original`. The middleware was given `shown` and produced `edited`.
pub(super) fn apply_changes(shown: &HeaderMap, edited: &HeaderMap, original: &mut HeaderMap) {
    for name in shown.keys().chain(edited.keys()) {
        if shown.get_all(name) != edited.get_all(name) {
            original.remove(name);
            for value in edited.get_all(name) {
                original.append(name, value.clone());
            }
        }
    }
}

/// Converts a request for surf. `restorable` means that this crate's `BackEnd` will send it, and will restore
/// any method or header that http-types cannot represent. Otherwise such a method or header is an error.
pub(super) fn show_request(request: &Request, restorable: bool) -> Result<types::Request> {
    let unsupported = |what: String| Err(Error::not_supported(&what, "surf"));
    let method = match request.method().as_str().parse() {
        Ok(method) => method,
        Err(_) if restorable => types::Method::Post,
        Err(_) => return unsupported(format!("the method {}", request.method())),
    };
    let url = types::Url::parse(&request.url().to_string()).map_err(Error::custom)?;
    let mut shown = types::Request::new(method, url);
    // This crate's `BackEnd` applies size limits, rate limits and progress reporting itself, so pass it the
    // raw body.
    let chunks = if restorable { body::open_lazily(request.body()) } else { request.open_body() };
    shown.set_body(body::to_surf(chunks, request.body().length()));
    let hidden = show(request.headers(), shown.as_mut());
    if !restorable && let Some(name) = hidden {
        return unsupported(format!("text beyond ASCII in the header {name}"));
    }
    Ok(shown)
}

pub(super) fn show_response(reply: Reply) -> types::Response {
    let (head, chunks) = reply.into_parts();
    // Treat a status that http-types does not know as the x00 status of its class, such as 400 for 499.
    let code = head.status.as_u16();
    let status = types::StatusCode::try_from(code).or_else(|_| (code / 100 * 100).try_into());
    let status = status.unwrap_or(types::StatusCode::InternalServerError);
    let mut response = types::Response::new(status);
    response.set_body(body::to_surf(chunks, None));
    show(&head.headers, response.as_mut());
    let shown = collect(response.as_ref()).unwrap_or_default();
    response.ext_mut().insert(OriginalHead { head, status, shown });
    response
}

pub(super) fn read_response(
    response: &types::Response,
    original: Option<OriginalHead>,
) -> Result<Parts> {
    let (mut head, status, shown) = match original {
        Some(OriginalHead { head, status, shown }) => (head, Some(status), shown),
        None => (axios_core::http::Response::new(()).into_parts().0, None, HeaderMap::new()),
    };
    if status != Some(response.status()) {
        head.status = StatusCode::from_u16(response.status().into()).map_err(Error::network)?;
        head.extensions.remove::<StatusText>();
    }
    apply_changes(&shown, &collect(response.as_ref())?, &mut head.headers);
    Ok(head)
}
