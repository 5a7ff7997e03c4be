//! A `data:` URL, which is its own answer.

use std::sync::Arc;

use http::header::{CONTENT_LENGTH, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, Method, StatusCode, Uri};
use percent_encoding::percent_decode_str;

use crate::formats::body::size::check_download_size;
use crate::formats::url::join::without_fragment;
use crate::message::request::Parts;
use crate::platform::decode_base64;
use crate::{Body, Config, Error, ErrorKind, Request, Response, Result};

/// What follows `data:`. Under a base URL that is a path, such as `data:batchGet`, as it is in axios.
#[inline]
pub(super) fn content_of(config: &Config) -> Option<&str> {
    let (scheme, content) = config.get_url()?.trim_start().split_at_checked("data:".len())?;
    (scheme.eq_ignore_ascii_case("data:") && config.get_base_url().is_none()).then_some(content)
}

/// No layer and no adapter has a part in it.
pub(super) fn answer(config: &Arc<Config>, content: &str) -> Result<Response> {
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
        answered: None,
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

/// By the Fetch standard.
fn decode(content: &str) -> Result<(HeaderValue, Vec<u8>)> {
    let (label, text) =
        without_fragment(content).split_once(',').ok_or_else(|| invalid("has no comma"))?;
    let mut body: Vec<u8> = percent_decode_str(text).collect();
    let mut label = label.trim();
    if let Some((before, last)) = label.rsplit_once(';')
        && last.trim().eq_ignore_ascii_case("base64")
    {
        label = before;
        body = decode_base64(&body).ok_or_else(|| invalid("is not valid base64"))?;
    }
    let label = match label {
        "" => "text/plain;charset=US-ASCII".to_owned(),
        parameters if parameters.starts_with(';') => format!("text/plain{parameters}"),
        whole => whole.to_owned(),
    };
    Ok((label.try_into().map_err(|_| invalid("has a malformed type"))?, body))
}

fn invalid(fault: &str) -> Error {
    Error::new(ErrorKind::InvalidUrl, format!("the data: URL {fault}"))
}
