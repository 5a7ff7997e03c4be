//! Origins, and the schemes of WebSockets.

use std::borrow::Cow;

use http::Uri;
use http::uri::Authority;

/// Whether two normalized URLs share scheme, host and port.
pub fn same_origin(a: &Uri, b: &Uri) -> bool {
    a.scheme() == b.scheme()
        && a.authority().map(Authority::as_str) == b.authority().map(Authority::as_str)
}

/// A `ws://` or `wss://` URL as that of its handshake, which has its origin, cookies and credentials.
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
