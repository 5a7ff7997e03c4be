//! Encoding a config's body, and labelling it.

use std::sync::Arc;

use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue};

use crate::body::{FORM, Kind, Source};
use crate::response::media_type;
use crate::{Body, Config, Error, Result};

pub(super) fn encode(config: &Config, headers: &mut Arc<HeaderMap>, browser: bool) -> Result<Body> {
    let set_here = || {
        config.own().is_some_and(|own| own.headers.names(&CONTENT_TYPE, Some(config.get_method())))
    };
    let body = config.get_body();
    if body.is_absent() {
        // In a browser it would force a preflight, and anywhere it describes nothing.
        if headers.contains_key(CONTENT_TYPE) && (browser || !set_here()) {
            Arc::make_mut(headers).remove(CONTENT_TYPE);
        }
        return Ok(Body::empty());
    }
    let declared = media_type(headers);
    let encoded = body.source().map_or(Ok(None), |source| source.encoded_as(&declared))?;
    let body = encoded.unwrap_or_else(|| body.clone());
    if let Some(label) = label(&body, &declared, set_here(), config)? {
        Arc::make_mut(headers).insert(CONTENT_TYPE, label);
    }
    Ok(body)
}

/// The `Content-Type` to write, or `None` to leave the headers as they are.
fn label(
    body: &Body,
    declared: &str,
    set_here: bool,
    config: &Config,
) -> Result<Option<HeaderValue>> {
    let own = body.source().and_then(Source::content_type);
    let header = |text: &str| {
        HeaderValue::try_from(text).map(Some).map_err(|fault| Error::bad_option("data", fault))
    };
    if let Some(parameters) = own.as_ref().and_then(|own| own.strip_prefix("multipart/form-data")) {
        // Only the form knows its boundary, but the user may choose another multipart type.
        let chosen = Some(declared).filter(|declared| declared.starts_with("multipart/"));
        return header(&format!("{}{parameters}", chosen.unwrap_or("multipart/form-data")));
    }
    let (usual, fits) = match body.kind {
        Kind::Json => ("application/json", declared != FORM && !declared.starts_with("multipart/")),
        Kind::Form => (FORM, declared == FORM),
        Kind::ConfigText => (FORM, true),
        Kind::Text => ("text/plain;charset=utf-8", true),
        Kind::Binary => ("application/octet-stream", true),
    };
    // The request's own header always stands. A default stands unless it would mislabel the body.
    let by_default = || {
        config.levels().any(|level| level.headers.names(&CONTENT_TYPE, Some(config.get_method())))
    };
    if set_here || (fits && by_default()) {
        return Ok(None);
    }
    own.map_or(Ok(Some(HeaderValue::from_static(usual))), |own| header(&own))
}
