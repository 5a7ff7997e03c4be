//! `data:` URLs, whose response is decoded from the URL itself.

use std::sync::Arc;

use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri};
use percent_encoding::percent_decode_str;

use crate::formats::body::size::check_download_size;
use crate::formats::url::join::without_fragment;
use crate::message::request::Parts;
use crate::platform::decode_base64;
use crate::{Body, Config, Error, ErrorKind, Request, Response, Result};

/// Returns the text after `data:`. If a base URL is set, returns `None`: a URL such as `data:batchGet` is
/// then a relative path, as in axios.
#[inline]
pub(super) fn content_of(config: &Config) -> Option<&str> {
    let (scheme, content) = config.get_url()?.trim_start().split_at_checked("data:".len())?;
    (scheme.eq_ignore_ascii_case("data:") && config.get_base_url().is_none()).then_some(content)
}

/// Builds the response for a `data:` URL. No layer or adapter is involved.
pub(super) fn respond(config: &Arc<Config>, content: &str) -> Result<Response> {
    if config.get_https_only() || !config.get_allow_absolute_urls() {
        return Err(invalid("is refused by httpsOnly or allowAbsoluteUrls"));
    }
    let (content_type, body) = decode(content)?;
    let request = Request(Arc::new(Parts {
        method: config.get_method().clone(),
        url: Uri::from_static("data://inline/"),
        headers: Arc::default(),
        body: Body::empty(),
        config: config.clone(),
        uploaded: None,
        redirects: None,
        redirected_to_get: None,
        routing: None,
        notes: Default::default(),
        report: None,
    }));
    if request.method() != Method::GET {
        return Ok(Response::new(request, StatusCode::METHOD_NOT_ALLOWED, HeaderMap::new(), ""));
    }
    let is_streamed = config.is_stream() && config.accepts_status(StatusCode::OK);
    check_download_size(body.len() as u64, config.content_limit(is_streamed))?;
    let headers =
        HeaderMap::from_iter([(CONTENT_TYPE, content_type), (CONTENT_LENGTH, body.len().into())]);
    if is_streamed {
        return Ok(Response::new(request, StatusCode::OK, headers, "").with_stream(body.into()));
    }
    Ok(Response::new(request, StatusCode::OK, headers, body))
}

/// Decodes a `data:` URL's media type and body, following the Fetch standard.
fn decode(content: &str) -> Result<(HeaderValue, Vec<u8>)> {
    let (media_type, text) =
        without_fragment(content).split_once(',').ok_or_else(|| invalid("has no comma"))?;
    let mut body: Vec<u8> = percent_decode_str(text).collect();
    let mut media_type = media_type.trim();
    if let Some((before, last)) = media_type.rsplit_once(';')
        && last.trim().eq_ignore_ascii_case("base64")
    {
        media_type = before;
        body = decode_base64(&body).ok_or_else(|| invalid("is not valid base64"))?;
    }
    let media_type = match media_type {
        "" => "text/plain;charset=US-ASCII".to_owned(),
        parameters if parameters.starts_with(';') => format!("text/plain{parameters}"),
        whole => whole.to_owned(),
    };
    Ok((media_type.try_into().map_err(|_| invalid("has a malformed type"))?, body))
}

fn invalid(reason: &str) -> Error {
    Error::new(ErrorKind::InvalidUrl, format!("the data: URL {reason}"))
}
