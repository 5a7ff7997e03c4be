//! Values that were hidden under a secret's name, and must not turn up anywhere else.

use std::collections::BTreeMap;

use axios_core::{Bytes, HeaderMap, HeaderValue, Value};
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use crate::cassette::entry::{Ending, Entry, Posted, narrow, widen};
use crate::cassette::secrets::MARK;

/// A shorter value is too likely to be an ordinary word as well.
const SHORTEST: usize = 6;
/// From this length on, a value is taken for a secret even under a doubtful name, as a number, or
/// inside a word.
pub(super) const UNMISTAKABLE: usize = 12;
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');

/// Each as [`widen`] gives it, with its mark.
#[derive(Default)]
pub(super) struct Echoes(BTreeMap<String, String>);

impl Echoes {
    /// Notes a value, as it is and as a URL or JSON would write it.
    pub(super) fn note(&mut self, value: &str, mark: &str) {
        let shortest = if is_number(value) { UNMISTAKABLE } else { SHORTEST };
        if value.len() < shortest || value.contains(MARK) {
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
        self.0.extend(spellings.map(|spelling| (widen(spelling.as_bytes()), mark.to_owned())));
    }

    /// Takes in another set, and gives what was new in it.
    pub(super) fn absorb(&mut self, mut other: Self) -> Self {
        other.0.retain(|value, mark| self.0.insert(value.clone(), mark.clone()).is_none());
        other
    }

    /// Gives whether anything was there.
    pub(super) fn remove_from(&self, entry: &mut Entry) -> bool {
        if self.0.is_empty() {
            return false;
        }
        // One value may hold another.
        let mut longest_first: Vec<_> = self.0.iter().collect();
        longest_first.sort_by_key(|(value, _)| std::cmp::Reverse(value.len()));
        let mut eraser = Eraser { values: longest_first, has_erased: false };
        // The host is left alone, in case a password is also the name of a product.
        let url = &mut entry.request.url;
        let mut target =
            url.split_off(url.match_indices('/').nth(2).map_or(url.len(), |(at, _)| at));
        eraser.text(&mut target);
        url.push_str(&target);
        eraser.headers(&mut entry.request.headers);
        if let Posted::Bytes(body) = &mut entry.request.body {
            eraser.bytes(body);
        }
        if let Some(answer) = &mut entry.response {
            eraser.text(&mut answer.reason);
            eraser.headers(&mut answer.headers);
            answer.body.iter_mut().for_each(|body| eraser.bytes(body));
        }
        if let Ending::Failed(failure) = &mut entry.ending {
            eraser.text(&mut failure.message);
        }
        eraser.has_erased
    }
}

struct Eraser<'a> {
    values: Vec<(&'a String, &'a String)>,
    has_erased: bool,
}

impl Eraser<'_> {
    fn erased(&mut self, content: &[u8]) -> Option<Bytes> {
        let original = widen(content);
        let mut erased: Option<String> = None;
        for (value, mark) in &self.values {
            erased = erase(erased.as_deref().unwrap_or(&original), value, mark).or(erased);
        }
        self.has_erased |= erased.is_some();
        erased.as_deref().map(narrow)
    }

    fn bytes(&mut self, content: &mut Bytes) {
        if let Some(erased) = self.erased(content) {
            *content = erased;
        }
    }

    fn text(&mut self, text: &mut String) {
        if let Some(erased) = self.erased(text.as_bytes()) {
            *text = String::from_utf8_lossy(&erased).into_owned();
        }
    }

    fn headers(&mut self, headers: &mut HeaderMap) {
        for value in headers.values_mut() {
            if let Some(erased) = self.erased(value.as_bytes()) {
                *value = HeaderValue::from_maybe_shared(erased)
                    .unwrap_or(HeaderValue::from_static(MARK));
            }
        }
    }
}

fn is_number(value: &str) -> bool {
    value.parse().is_ok_and(f64::is_finite)
}

/// A short value may also be a word, such as `secret`. It stays where it is a name, or a part of one.
fn erase(text: &str, value: &str, mark: &str) -> Option<String> {
    let is_wordy = |character: char| character.is_ascii_alphanumeric() || character == '_';
    let (mut erased, mut copied) = (String::new(), 0);
    for (start, _) in text.match_indices(value) {
        let (before, after) = (&text[..start], &text[start + value.len()..]);
        let is_name =
            after.starts_with('=') || after.starts_with("\":") || before.ends_with("name=\"");
        if value.len() >= UNMISTAKABLE
            || !(is_name || before.ends_with(is_wordy) || after.starts_with(is_wordy))
        {
            // A bare number in JSON must stay one.
            let is_bare = is_number(value)
                && before.trim_end().ends_with([':', '[', ','])
                && after.trim_start().starts_with([',', ']', '}']);
            erased.extend([&text[copied..start], if is_bare { "0" } else { mark }]);
            copied = start + value.len();
        }
    }
    (copied > 0).then(|| erased + &text[copied..])
}
