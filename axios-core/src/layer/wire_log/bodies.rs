//! Buffers and redacts request and response bodies for the wire log.

use std::task::{Poll, ready};

use bytes::Bytes;
use futures_util::{FutureExt, StreamExt, stream};
use http::HeaderMap;
use http::header::CONTENT_TYPE;
use serde_json::Value;

use super::WireLog;
use crate::ByteStream;
use crate::formats::redact::{HIDDEN, is_named, redact_url};
use crate::formats::secrets::{is_secret_field, is_secret_param};

/// The most bytes of a body to buffer. Redaction needs the complete body, so a larger one is not shown.
const MAX_BUFFERED_BYTES: usize = 1 << 20;

/// Buffers the start of a body, and logs it on drop.
pub(super) struct BodyLogger {
    log: WireLog,
    prefix: String,
    headers: HeaderMap,
    max_codings: usize,
    buffer: Vec<u8>,
    size: usize,
    has_ended: bool,
}

impl BodyLogger {
    pub(super) fn new(
        log: &WireLog,
        prefix: String,
        headers: &HeaderMap,
        max_codings: usize,
    ) -> Self {
        let headers = headers.clone();
        Self {
            log: log.clone(),
            prefix,
            headers,
            max_codings,
            buffer: Vec::new(),
            size: 0,
            has_ended: false,
        }
    }

    pub(super) fn log_whole(mut self, body: &[u8]) {
        self.push(body);
        self.has_ended = true;
    }

    pub(super) fn watch(mut self, mut body: ByteStream) -> ByteStream {
        ByteStream::new(stream::poll_fn(move |cx| {
            let chunk = ready!(body.poll_next_unpin(cx));
            match &chunk {
                Some(Ok(chunk)) => self.push(chunk),
                Some(Err(_)) => {}
                None => self.has_ended = true,
            }
            Poll::Ready(chunk)
        }))
    }

    fn push(&mut self, chunk: &[u8]) {
        let room = MAX_BUFFERED_BYTES - self.buffer.len();
        self.buffer.extend_from_slice(&chunk[..chunk.len().min(room)]);
        self.size += chunk.len();
    }

    /// Decompresses as much of the buffer as possible. Returns the bytes, and true if they are the complete
    /// body.
    fn decode(&mut self) -> (Vec<u8>, bool) {
        let is_complete = self.has_ended && self.size == self.buffer.len();
        let encoded = ByteStream::from(Bytes::from(std::mem::take(&mut self.buffer)));
        let mut decoded = Vec::new();
        let Ok(mut chunks) = encoded.decoded(&self.headers, self.max_codings) else {
            return (decoded, false);
        };
        while decoded.len() <= MAX_BUFFERED_BYTES {
            match chunks.chunk().now_or_never() {
                Some(Ok(Some(chunk))) => decoded.extend_from_slice(&chunk),
                Some(Ok(None)) => return (decoded, is_complete),
                _ => break,
            }
        }
        (decoded, false)
    }

    fn describe(&mut self) -> String {
        let (body, is_complete) = self.decode();
        let text = match (self.log.shows_secrets, is_complete) {
            (true, _) => Some(String::from_utf8_lossy(&body).into_owned()),
            (false, true) => redacted(&body, &self.headers),
            (false, false) => None,
        };
        let Some(text) = text else { return format!("({} bytes, not shown)", self.size) };
        let mut shown: String = text.chars().take(self.log.max_body_chars).collect();
        if shown.len() < text.len() || !is_complete {
            shown += &format!("… ({} bytes)", self.size);
        }
        // Replace control characters, so that a server cannot inject terminal escape sequences.
        shown.replace(char::is_control, " ")
    }
}

impl Drop for BodyLogger {
    fn drop(&mut self) {
        if self.size > 0 && !std::thread::panicking() {
            let description = self.describe();
            (self.log.write)(&format!("{} {description}", self.prefix));
        }
    }
}

/// Returns the body with its secrets redacted. Secrets are recognized by field name, so this returns `None`
/// for anything but a URL-encoded form, a JSON object or a JSON array.
fn redacted(body: &[u8], headers: &HeaderMap) -> Option<String> {
    if let Ok(mut json @ (Value::Object(_) | Value::Array(_))) = serde_json::from_slice(body) {
        redact_json(&mut json);
        return Some(json.to_string());
    }
    let content_type = headers.get(CONTENT_TYPE)?.as_bytes().to_ascii_lowercase();
    if !content_type.starts_with(b"application/x-www-form-urlencoded") {
        return None;
    }
    let pairs = str::from_utf8(body).ok()?.split('&').map(redact_form_pair);
    Some(pairs.collect::<Vec<_>>().join("&"))
}

fn redact_json(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            for (name, value) in fields {
                if is_secret_field(name) { *value = HIDDEN.into() } else { redact_json(value) }
            }
        }
        Value::Array(items) => items.iter_mut().for_each(redact_json),
        Value::String(text) if text.contains("://") => *text = redact_url(text),
        _ => {}
    }
}

fn redact_form_pair(pair: &str) -> String {
    let decode = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy();
    match pair.split_once('=') {
        Some((name, value)) if is_named(value) => {
            let is_secret = decode(name).split(['[', ']', '.']).any(is_secret_param);
            // A form value that is itself JSON or a URL may contain secrets, so redact all of it.
            let is_nested = decode(value).contains(['{', '?', '@']);
            if is_secret || is_nested { format!("{name}={HIDDEN}") } else { pair.to_owned() }
        }
        _ => HIDDEN.to_owned(),
    }
}
