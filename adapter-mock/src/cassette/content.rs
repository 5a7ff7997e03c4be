//! The ways in which tools write a body into HAR.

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
    /// The tool has converted it to UTF-8.
    Text,
    Bytes,
    /// As they came from the socket, and so still compressed.
    Chunks,
}

/// Reads a `content` or a `postData`, which says that it had `size` bytes. `folder` is the file's own.
/// An error begins with the name of the field that is wrong.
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
        let bytes =
            beside(folder, name).ok_or("_file is not a file in the cassette's own folder")?;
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

/// A file from elsewhere may name any path, or be a link to one.
fn beside(folder: Option<&Path>, name: &str) -> Option<Bytes> {
    let folder = folder?.canonicalize().ok()?;
    let path = folder.join(name).canonicalize().ok()?;
    if !path.starts_with(&folder) || !path.is_file() {
        return None;
    }
    fs::read(path).ok().map(Bytes::from)
}

/// Polly writes a compressed body as a JSON list of its chunks.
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
