//! Heads on their way into and out of h2.

use axios_core::{Request, Result};
use http::header::{CONNECTION, HOST, PROXY_AUTHORIZATION, TE, TRANSFER_ENCODING, UPGRADE};
use http::{HeaderMap, Uri, Version};

use crate::exchange::{head_too_large, too_many_headers};
use crate::settings::{Settings, bad_setting};

pub(super) fn encode(request: &Request) -> Result<http::Request<()>> {
    let mut headers = HeaderMap::with_capacity(request.headers().keys_len());
    for (name, value) in request.headers() {
        let is_for_http1 = [CONNECTION, HOST, PROXY_AUTHORIZATION, TRANSFER_ENCODING, UPGRADE]
            .contains(name)
            || matches!(name.as_str(), "keep-alive" | "proxy-connection")
            || (name == TE && value != "trailers");
        if !is_for_http1 {
            headers.append(name, value.clone());
        }
    }
    let mut url = request.url().clone();
    if let Some(host) = request.headers().get(HOST) {
        let bad = |fault: &dyn std::fmt::Display| bad_setting("the header host", fault);
        let mut parts = url.into_parts();
        parts.authority = Some(host.as_bytes().try_into().map_err(|fault| bad(&fault))?);
        url = Uri::from_parts(parts).map_err(|fault| bad(&fault))?;
    }
    let (mut head, ()) = http::Request::new(()).into_parts();
    head.method = request.method().clone();
    head.uri = url;
    head.version = Version::HTTP_2;
    head.headers = headers;
    Ok(http::Request::from_parts(head, ()))
}

/// Adds a head to `size` as HTTP/1 would write it, and holds it to the limits.
pub(super) fn check_head(headers: &HeaderMap, size: &mut usize, settings: &Settings) -> Result<()> {
    const STATUS_LINE_SIZE: usize = 20;
    let line_sizes = headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 4);
    *size += STATUS_LINE_SIZE + line_sizes.sum::<usize>();
    if *size > settings.max_head_size {
        return Err(head_too_large(settings.max_head_size));
    }
    if headers.len() > settings.max_headers {
        return Err(too_many_headers(settings.max_headers));
    }
    Ok(())
}
