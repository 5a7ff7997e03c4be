//! Compares origins, and converts WebSocket URLs to HTTP.

use std::borrow::Cow;

use http::Uri;
use http::uri::Authority;

/// Returns true if two normalized URLs have the same scheme, host and port.
pub fn same_origin(a: &Uri, b: &Uri) -> bool {
    a.scheme() == b.scheme()
        && a.authority().map(Authority::as_str) == b.authority().map(Authority::as_str)
}

/// Converts a `ws://` or `wss://` URL to the HTTP URL of its handshake, which determines its origin, cookies
/// and credentials. Other URLs are returned unchanged.
pub fn as_http(url: &str) -> Cow<'_, str> {
    match url.split_once("://") {
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("ws") => {
            format!("http://{rest}").into()
        }
        Some((scheme, rest)) if scheme.eq_ignore_ascii_case("wss") => {
            format!("https://{rest}").into()
        }
        _ => url.into(),
    }
}
