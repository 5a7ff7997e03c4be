//! The schemes of WebSockets.

use std::borrow::Cow;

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
