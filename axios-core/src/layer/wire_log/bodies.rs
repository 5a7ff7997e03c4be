//! Bodies in the wire log.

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

/// Secrets can be found only in a body that is whole, so a larger one is not shown.
const MAX_KEPT_BYTES: usize = 1 << 20;

/// A copy of a body's start, which is logged when it is dropped.
pub(super) struct Tap {
    log: WireLog,
    prefix: String,
    headers: HeaderMap,
    max_codings: usize,
    start: Vec<u8>,
    size: usize,
    has_ended: bool,
}

impl Tap {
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
            start: Vec::new(),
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
        let room = MAX_KEPT_BYTES - self.start.len();
        self.start.extend_from_slice(&chunk[..chunk.len().min(room)]);
        self.size += chunk.len();
    }

    /// As much as decodes, and whether that is all of the body.
    fn decode(&mut self) -> (Vec<u8>, bool) {
        let is_whole = self.has_ended && self.size == self.start.len();
        let encoded = ByteStream::from(Bytes::from(std::mem::take(&mut self.start)));
        let mut decoded = Vec::new();
        let Ok(mut chunks) = encoded.decoded(&self.headers, self.max_codings) else {
            return (decoded, false);
        };
        while decoded.len() <= MAX_KEPT_BYTES {
            match chunks.chunk().now_or_never() {
                Some(Ok(Some(chunk))) => decoded.extend_from_slice(&chunk),
                Some(Ok(None)) => return (decoded, is_whole),
                _ => break,
            }
        }
        (decoded, false)
    }

    fn describe(&mut self) -> String {
        let (body, is_whole) = self.decode();
        let text = match (self.log.shows_secrets, is_whole) {
            (true, _) => Some(String::from_utf8_lossy(&body).into_owned()),
            (false, true) => redacted(&body, &self.headers),
            (false, false) => None,
        };
        let Some(text) = text else { return format!("({} bytes, not shown)", self.size) };
        let mut shown: String = text.chars().take(self.log.max_body_chars).collect();
        if shown.len() < text.len() || !is_whole {
            shown += &format!("… ({} bytes)", self.size);
        }
        // A server's text must not steer the terminal.
        shown.replace(char::is_control, " ")
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        if self.size > 0 && !std::thread::panicking() {
            let description = self.describe();
            (self.log.write)(&format!("{} {description}", self.prefix));
        }
    }
}

/// Only a form, or a JSON object or list, has names to go by.
fn redacted(body: &[u8], headers: &HeaderMap) -> Option<String> {
    if let Ok(mut json @ (Value::Object(_) | Value::Array(_))) = serde_json::from_slice(body) {
        hide_in_json(&mut json);
        return Some(json.to_string());
    }
    let content_type = headers.get(CONTENT_TYPE)?.as_bytes().to_ascii_lowercase();
    if !content_type.starts_with(b"application/x-www-form-urlencoded") {
        return None;
    }
    let pairs = str::from_utf8(body).ok()?.split('&').map(hide_in_pair);
    Some(pairs.collect::<Vec<_>>().join("&"))
}

fn hide_in_json(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            for (name, value) in fields {
                if is_secret_field(name) { *value = HIDDEN.into() } else { hide_in_json(value) }
            }
        }
        Value::Array(items) => items.iter_mut().for_each(hide_in_json),
        Value::String(text) if text.contains("://") => *text = redact_url(text),
        _ => {}
    }
}

fn hide_in_pair(pair: &str) -> String {
    let decode = |text| percent_encoding::percent_decode_str(text).decode_utf8_lossy();
    match pair.split_once('=') {
        Some((name, value)) if is_named(value) => {
            let is_secret = decode(name).split(['[', ']', '.']).any(is_secret_param);
            // JSON or a URL may have secrets of its own.
            let is_nested = decode(value).contains(['{', '?', '@']);
            if is_secret || is_nested { format!("{name}={HIDDEN}") } else { pair.to_owned() }
        }
        _ => HIDDEN.to_owned(),
    }
}
