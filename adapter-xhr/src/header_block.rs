//! Parses response headers from the strings that a browser returns.

use axios_core::{HeaderMap, HeaderName, HeaderValue};

/// Converts a header string back to bytes. Browsers represent each byte as one character.
pub(crate) fn bytes_of(text: &str) -> Vec<u8> {
    let bytes = text.chars().map(|character| u8::try_from(character).ok()).collect::<Option<_>>();
    bytes.unwrap_or_else(|| text.into())
}

pub(crate) fn add_header(headers: &mut HeaderMap, name: &str, value: &str) {
    let value = HeaderValue::from_bytes(bytes_of(value).trim_ascii());
    if let (Ok(name), Ok(value)) = (HeaderName::try_from(name), value) {
        let _ = headers.try_append(name, value);
    }
}

/// Parses the string that `getAllResponseHeaders` returns.
pub(crate) fn parse_headers(block: &str) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for (name, value) in block.split('\n').filter_map(|line| line.split_once(':')) {
        add_header(&mut headers, name, value);
    }
    headers
}
