//! Character encodings.

use std::borrow::Cow;

use http::HeaderMap;

use super::content_type::{charset, is_json};
use crate::{Config, Error, Result, platform};

/// Node's name for the encoding that maps each byte to the same code point. WHATWG's `latin1` differs: it
/// means Windows-1252.
const BINARY: &str = "binary";

/// If `bytes` start with a byte-order mark, returns its encoding and the bytes after it.
fn split_bom(bytes: &[u8]) -> Option<(&'static str, &[u8])> {
    match bytes {
        [0xEF, 0xBB, 0xBF, rest @ ..] => Some(("utf-8", rest)),
        [0xFF, 0xFE, rest @ ..] => Some(("utf-16le", rest)),
        [0xFE, 0xFF, rest @ ..] => Some(("utf-16be", rest)),
        _ => None,
    }
}

/// Whether a body is being decoded as text or as JSON.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Reading {
    Text,
    Json,
}

/// Chooses a body's encoding. Returns its label (`None` for UTF-8), and the body without any byte-order
/// mark.
#[inline]
pub(super) fn choose<'a>(
    body: &'a [u8],
    config: &'a Config,
    headers: &'a HeaderMap,
    reading: Reading,
) -> (Option<&'a str>, &'a [u8]) {
    if config.get_response_encoding() == Some(BINARY) {
        return (Some(BINARY), body);
    }
    // Ignore a Latin-1 or ASCII charset on JSON that is valid UTF-8. Servlet containers add those charsets
    // to any body, while JSON libraries write UTF-8 regardless.
    let is_mislabelled = |label: &str| {
        is_latin1_or_ascii(label)
            && (reading == Reading::Json || is_json(headers))
            && str::from_utf8(body).is_ok()
    };
    let declared = || charset(headers).filter(|&label| label != BINARY && !is_mislabelled(label));
    let (label, bytes) = match split_bom(body) {
        Some((label, rest)) => (Some(label), rest),
        None => (config.get_response_encoding().or_else(declared), body),
    };
    (label.filter(|label| !label.eq_ignore_ascii_case("utf-8")), bytes)
}

fn is_latin1_or_ascii(label: &str) -> bool {
    let spelled =
        label.bytes().filter(u8::is_ascii_alphanumeric).map(|byte| byte.to_ascii_lowercase());
    ["iso88591", "iso885911987", "latin1", "l1", "usascii", "ascii", "ansix341968"]
        .iter()
        .any(|known| known.bytes().eq(spelled.clone()))
}

/// Decodes `bytes` with the encoding `label`. An unknown label falls back to UTF-8, as in a browser.
pub(super) fn decode(label: Option<&str>, bytes: &[u8]) -> String {
    if label == Some(BINARY) {
        return bytes.iter().copied().map(char::from).collect();
    }
    let decoded = label.and_then(|label| platform::decode(label, bytes));
    decoded.unwrap_or_else(|| String::from_utf8_lossy(bytes).into_owned())
}

/// Decodes a file as UTF-8, or as UTF-16 if it has that byte-order mark. Returns `None` rather than guess
/// any other encoding.
pub(crate) fn decode_strictly(bytes: &[u8]) -> Option<Cow<'_, str>> {
    match split_bom(bytes).unwrap_or(("utf-8", bytes)) {
        ("utf-8", rest) => {
            let text = str::from_utf8(rest).ok()?;
            if text.contains('\0') { None } else { Some(Cow::from(text)) }
        }
        (label, rest) => platform::decode(label, rest).map(Cow::from),
    }
}

/// Checks a `responseEncoding`, and turns Node's names into WHATWG labels.
pub(crate) fn encoding_label(name: &str) -> Result<String> {
    let lower = name.trim().to_ascii_lowercase();
    let label = match lower.as_str() {
        "utf8" => "utf-8",
        "utf16le" | "ucs2" => "utf-16le",
        BINARY => return Ok(lower),
        label => label,
    };
    if platform::decode(label, &[]).is_none() {
        return Err(Error::bad_option(
            "responseEncoding",
            format_args!("{name:?} is not a text encoding"),
        ));
    }
    Ok(label.to_owned())
}
