//! Redacts by value: a secret that was found under a secret name is removed wherever else it appears.

use std::collections::BTreeMap;

use axios_core::{Bytes, HeaderMap, HeaderValue, Value};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::cassette::entry::{
    Entry, Outcome, PostData, decode_latin1, encode_latin1, header_text, is_binary,
};
use crate::cassette::secrets::MARK;

/// The shortest secret that is searched for. A shorter one is too likely to be an ordinary word as well.
const MIN_SECRET_LEN: usize = 6;
/// A secret of at least this length is redacted wherever it appears. That holds even if it had an ambiguous
/// name such as `code`, is a number, or appears inside a longer word.
pub(super) const MIN_UNAMBIGUOUS_LEN: usize = 12;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Maps each known secret, in the form that [`decode_latin1`] returns, to its placeholder.
#[derive(Default)]
pub(super) struct KnownSecrets(BTreeMap<String, String>);

impl KnownSecrets {
    /// Adds a secret, along with its JSON-escaped and percent-encoded forms.
    pub(super) fn insert(&mut self, value: &str, placeholder: &str) {
        let min_len = if is_number(value) { MIN_UNAMBIGUOUS_LEN } else { MIN_SECRET_LEN };
        if value.len() < min_len || value.contains(MARK) {
            return;
        }
        let json = Value::from(value).to_string();
        let json = &json[1..json.len() - 1];
        let spellings = [
            value,
            json,
            &json.replace('/', "\\/"),
            &utf8_percent_encode(value, ESCAPED).to_string(),
        ];
        for spelling in spellings {
            self.0.insert(decode_latin1(spelling.as_bytes()), placeholder.to_owned());
        }
    }

    /// Adds the secrets in `other`, and returns those that were not already known.
    pub(super) fn merge(&mut self, other: Self) -> Self {
        let mut new = Self::default();
        for (value, placeholder) in other.0 {
            let previous = self.0.insert(value.clone(), placeholder.clone());
            if previous.is_none() {
                new.0.insert(value, placeholder);
            }
        }
        new
    }

    /// Replaces the known secrets throughout an entry. Returns true if any were found.
    pub(super) fn redact_entry(&self, entry: &mut Entry) -> bool {
        if self.0.is_empty() {
            return false;
        }
        // Replace the longest secrets first, since one may contain another.
        let mut longest_first: Vec<_> = self.0.iter().collect();
        longest_first.sort_by_key(|(value, _)| std::cmp::Reverse(value.len()));
        let mut redactor =
            Redactor { values: longest_first, keeps_length: false, has_redacted: false };
        // The URL's host is not redacted, since a password might equal a product name that appears in the
        // host.
        let url = &mut entry.request.url;
        let path_start = url.match_indices('/').nth(2).map_or(url.len(), |(at, _)| at);
        let mut target = url.split_off(path_start);
        redactor.text(&mut target);
        url.push_str(&target);
        redactor.headers(&mut entry.request.headers);
        if let PostData::Bytes(body) = &mut entry.request.body {
            redactor.bytes(body);
        }
        if let Some(response) = &mut entry.response {
            redactor.text(&mut response.reason);
            redactor.headers(&mut response.headers);
            if let Some(body) = &mut response.body {
                redactor.keeps_length =
                    is_binary(header_text(&response.headers, "content-type"), body);
                redactor.bytes(body);
                redactor.keeps_length = false;
            }
        }
        if let Outcome::Failed(failure) = &mut entry.outcome {
            redactor.text(&mut failure.message);
        }
        redactor.has_redacted
    }
}

struct Redactor<'a> {
    values: Vec<(&'a String, &'a String)>,
    /// True to overwrite a secret with the same number of `*`, since binary formats contain length fields.
    keeps_length: bool,
    has_redacted: bool,
}

impl Redactor<'_> {
    fn redacted(&mut self, content: &[u8]) -> Option<Bytes> {
        let original = decode_latin1(content);
        let mut redacted: Option<String> = None;
        for (value, placeholder) in &self.values {
            let current = redacted.as_deref().unwrap_or(&original);
            let changed = if self.keeps_length {
                let blank = || "*".repeat(value.chars().count());
                current.contains(*value).then(|| current.replace(*value, &blank()))
            } else {
                redact(current, value, placeholder)
            };
            if let Some(changed) = changed {
                redacted = Some(changed);
            }
        }
        let redacted = redacted?;
        self.has_redacted = true;
        Some(encode_latin1(&redacted))
    }

    fn bytes(&mut self, content: &mut Bytes) {
        if let Some(redacted) = self.redacted(content) {
            *content = redacted;
        }
    }

    fn text(&mut self, text: &mut String) {
        if let Some(redacted) = self.redacted(text.as_bytes()) {
            *text = String::from_utf8_lossy(&redacted).into_owned();
        }
    }

    fn headers(&mut self, headers: &mut HeaderMap) {
        for value in headers.values_mut() {
            if let Some(redacted) = self.redacted(value.as_bytes()) {
                *value = HeaderValue::from_maybe_shared(redacted)
                    .unwrap_or(HeaderValue::from_static(MARK));
            }
        }
    }
}

fn is_number(value: &str) -> bool {
    value.parse().is_ok_and(f64::is_finite)
}

/// Replaces `value` in `text` with its placeholder, or returns `None` if nothing changed. A short value may
/// also be an ordinary word, such as `secret`, so it is not replaced in a field name or inside a longer
/// word.
fn redact(text: &str, value: &str, placeholder: &str) -> Option<String> {
    let is_word_char = |character: char| character.is_ascii_alphanumeric() || character == '_';
    let mut redacted = String::new();
    let mut copied = 0;
    for (start, _) in text.match_indices(value) {
        let end = start + value.len();
        let before = &text[..start];
        let after = &text[end..];
        let is_name =
            after.starts_with('=') || after.starts_with("\":") || before.ends_with("name=\"");
        let is_in_word = before.ends_with(is_word_char) || after.starts_with(is_word_char);
        if value.len() < MIN_UNAMBIGUOUS_LEN && (is_name || is_in_word) {
            continue;
        }
        // An unquoted JSON number must remain a number.
        let is_bare = is_number(value)
            && before.trim_end().ends_with([':', '[', ','])
            && after.trim_start().starts_with([',', ']', '}']);
        redacted.push_str(&text[copied..start]);
        redacted.push_str(if is_bare { "0" } else { placeholder });
        copied = end;
    }
    if copied == 0 {
        return None;
    }
    redacted.push_str(&text[copied..]);
    Some(redacted)
}
