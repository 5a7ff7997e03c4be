//! Content types and character encodings.

use std::borrow::Cow;

use http::HeaderMap;
use http::header::CONTENT_TYPE;

use crate::{Config, Error, Result, platform};

fn content_type(headers: &HeaderMap) -> &[u8] {
    headers.get_all(CONTENT_TYPE).iter().next_back().map_or(&[], |value| value.as_bytes())
}

/// The content type in lower case, without its parameters.
pub(crate) fn media_type(headers: &HeaderMap) -> String {
    let essence = content_type(headers).split(|byte| b";,".contains(byte)).next();
    String::from_utf8_lossy(essence.unwrap_or_default().trim_ascii()).to_ascii_lowercase()
}

pub(super) fn is_json(headers: &HeaderMap) -> bool {
    let media_type = media_type(headers);
    media_type.ends_with("/json") || media_type.ends_with("+json")
}

/// The `charset` parameter. A semicolon inside quotes ends nothing.
fn charset(content_type: &[u8]) -> Option<&str> {
    let start = content_type.iter().position(|&byte| byte == b';')?;
    let (mut quoted, mut escaped) = (false, false);
    let ends_parameter = |&byte: &u8| {
        let literal = std::mem::replace(&mut escaped, false);
        match byte {
            b'\\' if quoted && !literal => escaped = true,
            b'"' if !literal => quoted = !quoted,
            _ => {}
        }
        (byte == b';' || byte == b',') && !quoted
    };
    content_type[start..].split(ends_parameter).find_map(|parameter| {
        let (name, value) = str::from_utf8(parameter).ok()?.split_once('=')?;
        name.trim().eq_ignore_ascii_case("charset").then(|| value.trim().trim_matches(['"', '\'']))
    })
}

/// The encoding that a byte-order mark names, and what follows the mark.
fn marked(bytes: &[u8]) -> Option<(&'static str, &[u8])> {
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => Some(("utf-8", rest)),
        [0xFF, 0xFE, rest @ ..] => Some(("utf-16le", rest)),
        [0xFE, 0xFF, rest @ ..] => Some(("utf-16be", rest)),
        _ => None,
    }
}

/// The label of a body's encoding, `None` for UTF-8, and the bytes without their mark.
pub(super) fn choose<'a>(
    body: &'a [u8],
    config: &'a Config,
    headers: &'a HeaderMap,
) -> (Option<&'a str>, &'a [u8]) {
    let (label, bytes) = match marked(body) {
        Some((label, rest)) => (Some(label), rest),
        None => (config.get_response_encoding().or_else(|| charset(content_type(headers))), body),
    };
    (label.filter(|label| !label.eq_ignore_ascii_case("utf-8")), bytes)
}

/// An unknown label falls back on UTF-8, as in a browser.
pub(super) fn decode(label: Option<&str>, bytes: &[u8]) -> String {
    let decoded = label.and_then(|label| platform::decode(label, bytes));
    decoded.unwrap_or_else(|| String::from_utf8_lossy(bytes).into_owned())
}

/// A file's text, or `None` rather than a guess.
pub(crate) fn decode_strictly(bytes: &[u8]) -> Option<Cow<'_, str>> {
    match marked(bytes).unwrap_or(("utf-8", bytes)) {
        ("utf-8", rest) => str::from_utf8(rest).ok().filter(|it| !it.contains('\0')).map(Cow::from),
        (label, rest) => platform::decode(label, rest).map(Cow::from),
    }
}

/// Checks a `responseEncoding`, and turns Node's names into WHATWG labels.
pub(crate) fn encoding_label(name: &str) -> Result<String> {
    let lower = name.trim().to_ascii_lowercase();
    let label = match lower.as_str() {
        "utf8" => "utf-8",
        "utf16le" | "ucs2" => "utf-16le",
        "binary" => "latin1",
        label => label,
    };
    platform::decode(label, &[]).map(|_| label.to_owned()).ok_or_else(|| {
        Error::bad_option("responseEncoding", format_args!("{name:?} is not a text encoding"))
    })
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_charset_is_found_among_parameters() {
        for (content_type, charset) in [
            ("text/plain", None),
            ("text/plain;charset=latin1", Some("latin1")),
            ("text/plain; CHARSET = \"Shift_JIS\" ", Some("Shift_JIS")),
            ("text/plain; a=\"x;charset=no\"; charset=gbk", Some("gbk")),
            ("text/plain; a=\"\\\";charset=no\"", None),
            ("text/plain; charset=gbk, text/plain; charset=gbk", Some("gbk")),
            ("text/plain; xcharset=no; charset", None),
        ] {
            assert_eq!(super::charset(content_type.as_bytes()), charset, "{content_type}");
        }
    }
}
