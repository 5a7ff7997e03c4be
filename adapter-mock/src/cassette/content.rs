//! Decodes a body from a HAR file, in each of the encodings that different tools use.

use std::fs;
use std::path::Path;

use axios_core::{Bytes, Value};
use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;

use super::entry::{encode_latin1, is_text_type};

pub(super) struct Content {
    pub(super) bytes: Bytes,
    pub(super) form: Form,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    /// Text that the recording tool has converted to UTF-8.
    Text,
    Bytes,
    /// The chunks as they were received from the network, and so still compressed.
    Chunks,
}

/// Reads the body in a HAR `content` or `postData` object. `size` is the body size that the entry declares,
/// and `folder` contains the HAR file. An error message starts with the name of the invalid field.
pub(super) fn read(
    content: &Value,
    size: Option<i64>,
    folder: Option<&Path>,
) -> Result<Content, &'static str> {
    let text = match &content["text"] {
        Value::Null => "",
        Value::String(text) => text,
        _ => return Err("text is not text"),
    };
    if text.is_empty()
        && let Some(name) = content["_file"].as_str().or(content["_sha1"].as_str())
    {
        let bytes = read_external_body(folder, name)
            .ok_or("_file is not a file in the cassette's own folder")?;
        return Ok(Content { bytes, form: Form::Bytes });
    }
    let says_base64 =
        |key| content[key].as_str().is_some_and(|it: &str| it.eq_ignore_ascii_case("base64"));
    if says_base64("encoding") || says_base64("_encoding") {
        return decoded(text, base64).ok_or("text is not base64");
    }
    if content["_isBinary"] == true {
        return decoded(text, hex).ok_or("text is not hexadecimal");
    }
    // mitmproxy writes each byte of an upload as one character.
    let is_latin1 = !text.is_ascii()
        && !is_text_type(content["mimeType"].as_str().unwrap_or_default())
        && size == Some(text.chars().count() as i64)
        && text.chars().all(|character| u8::try_from(character).is_ok());
    Ok(if is_latin1 {
        Content { bytes: encode_latin1(text), form: Form::Bytes }
    } else {
        Content { bytes: text.to_owned().into(), form: Form::Text }
    })
}

/// Reads a body that is stored in a separate file. That file must be inside `folder`, since an untrusted
/// HAR file could name any path, or a symlink to one.
fn read_external_body(folder: Option<&Path>, name: &str) -> Option<Bytes> {
    let folder = folder?.canonicalize().ok()?;
    let path = folder.join(name).canonicalize().ok()?;
    if !path.starts_with(&folder) || !path.is_file() {
        return None;
    }
    fs::read(path).ok().map(Bytes::from)
}

/// Decodes base64 or hex text. Also accepts a JSON array of such chunks, which is how Polly.js writes a
/// compressed body.
fn decoded(text: &str, decode: fn(&str) -> Option<Vec<u8>>) -> Option<Content> {
    let Ok(chunks) = serde_json::from_str::<Vec<String>>(text) else {
        return Some(Content { bytes: decode(text)?.into(), form: Form::Bytes });
    };
    let chunks = chunks.iter().map(|chunk| decode(chunk)).collect::<Option<Vec<_>>>()?;
    Some(Content { bytes: chunks.concat().into(), form: Form::Chunks })
}

fn base64(text: &str) -> Option<Vec<u8>> {
    let compact = text.replace(['\r', '\n', ' '], "");
    BASE64_STANDARD_NO_PAD.decode(compact.trim_end_matches('=')).ok()
}

fn hex(text: &str) -> Option<Vec<u8>> {
    let digit = |byte: &u8| char::from(*byte).to_digit(16);
    let byte = |pair: &[u8]| Some((digit(pair.first()?)? * 16 + digit(pair.get(1)?)?) as u8);
    text.as_bytes().chunks(2).map(byte).collect()
}
