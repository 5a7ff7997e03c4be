//! Encoding a request body and choosing its `Content-Type`.

use std::sync::Arc;

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue};

use crate::formats::body::{FORM, Kind, Source};
use crate::message::response::content_type::{media_type, parameters};
use crate::{Body, Config, Error, Result};

#[inline]
pub(super) fn encode(config: &Config, headers: &mut Arc<HeaderMap>, browser: bool) -> Result<Body> {
    let set_on_request = || {
        config.own().is_some_and(|own| own.headers.names(&CONTENT_TYPE, Some(config.get_method())))
    };
    let body = config.get_body();
    if body.is_absent() {
        // In a browser, `Content-Type` on a request with no body would cause a needless CORS preflight.
        if browser && headers.contains_key(CONTENT_TYPE) {
            Arc::make_mut(headers).remove(CONTENT_TYPE);
        }
        return Ok(Body::empty());
    }
    let body =
        body.encoded_as(|| media_type(headers), config.pick(|options| &options.form_format))?;
    if let Some(content_type) = content_type(&body, headers, set_on_request(), config)? {
        Arc::make_mut(headers).insert(CONTENT_TYPE, content_type);
    }
    Ok(body)
}

/// The `Content-Type` to write, or `None` to leave the headers as they are.
fn content_type(
    body: &Body,
    headers: &HeaderMap,
    set_on_request: bool,
    config: &Config,
) -> Result<Option<HeaderValue>> {
    let declared = media_type(headers);
    let own = body.source().and_then(Source::content_type);
    let header = |text: &[u8]| {
        HeaderValue::from_bytes(text).map(Some).map_err(|error| Error::bad_option("data", error))
    };
    let boundary = own.as_ref().and_then(|own| own.strip_prefix("multipart/form-data"));
    if let Some(boundary) = boundary
        && declared.starts_with("multipart/")
    {
        return header(&with_boundary(&declared, headers, boundary));
    }
    let (usual, fits) = match body.kind {
        Kind::Json => ("application/json", declared != FORM && !declared.starts_with("multipart/")),
        Kind::Form => (FORM, declared == FORM),
        Kind::ConfigText => (FORM, true),
        Kind::Text => ("text/plain;charset=utf-8", true),
        Kind::Binary => ("application/octet-stream", true),
    };
    // A `Content-Type` set on the request takes precedence. So does a client's default, unless it would
    // be wrong for this body.
    let by_default = || {
        config.levels().any(|level| level.headers.names(&CONTENT_TYPE, Some(config.get_method())))
    };
    if boundary.is_none() && (set_on_request || (fits && by_default())) {
        return Ok(None);
    }
    match own {
        Some(own) => header(own.as_bytes()),
        None => Ok(Some(HeaderValue::from_static(usual))),
    }
}

/// Builds a multipart `Content-Type` from the user's media type and parameters, and the form's own
/// boundary.
fn with_boundary(media_type: &str, headers: &HeaderMap, boundary: &str) -> Vec<u8> {
    let mut content_type = media_type.as_bytes().to_vec();
    for parameter in parameters(headers).filter(|parameter| !parameter.is("boundary")) {
        content_type.extend([b"; ", parameter.0].concat());
    }
    [&content_type, boundary.as_bytes()].concat()
}
