//! Redacts secrets in text that looks like JSON.

use axios_core::Value;

use super::{Scrubber, Site};

impl Scrubber<'_> {
    /// Redacts the values of JSON fields that have secret names. If such a value is an object or an array,
    /// every string in it is redacted.
    pub(super) fn json(&mut self, text: &str) -> String {
        let mut scrubbed = String::new();
        let mut rest = text;
        let mut name: Option<String> = None;
        let mut secret_depth: usize = 0;
        while let Some(first) = rest.chars().next() {
            let length = match first {
                '"' => string_length(rest),
                '-' | '0'..='9' => number_length(rest),
                other => other.len_utf8(),
            };
            let token = &rest[..length];
            rest = &rest[length..];
            let mut replacement = None;
            match first {
                '"' if rest.trim_start().starts_with(':') => name = Some(unquote(token)),
                '"' => replacement = self.string(name.take().as_deref(), token, secret_depth),
                '-' | '0'..='9' => {
                    let is_secret = self.is_secret_member(name.take(), token);
                    if is_secret {
                        replacement = Some(self.number_placeholder.clone());
                    }
                }
                '{' | '[' => {
                    let is_secret = self.is_secret_member(name.take(), "");
                    if is_secret || secret_depth > 0 {
                        secret_depth += 1;
                    }
                }
                '}' | ']' => {
                    secret_depth = secret_depth.saturating_sub(1);
                    name = None;
                }
                ',' => name = None,
                _ => {}
            }
            scrubbed.push_str(replacement.as_deref().unwrap_or(token));
        }
        scrubbed
    }

    fn is_secret_member(&self, name: Option<String>, value: &str) -> bool {
        name.is_some_and(|name| self.secrets.hides(Site::Json, &name, value))
    }

    fn string(&mut self, name: Option<&str>, token: &str, secret_depth: usize) -> Option<String> {
        let value = unquote(token);
        let scrubbed = match name.and_then(|name| self.hide_named(Site::Json, name, &value)) {
            Some(placeholder) => placeholder,
            None if secret_depth > 0 && !value.is_empty() => self.hide_ambiguous(&value),
            None => self.text(&value),
        };
        (scrubbed != value).then(|| Value::from(scrubbed).to_string())
    }
}

fn number_length(text: &str) -> usize {
    let is_end = |character: char| !character.is_ascii_digit() && !"-+.eE".contains(character);
    text.find(is_end).unwrap_or(text.len())
}

/// Returns the length of a JSON string token: up to its closing quote, or to the end of the line if it has
/// none.
fn string_length(text: &str) -> usize {
    let mut is_escaped = false;
    for (index, byte) in text.bytes().enumerate().skip(1) {
        match byte {
            b'\n' | b'\r' => return index,
            b'"' if !is_escaped => return index + 1,
            _ => is_escaped = !is_escaped && byte == b'\\',
        }
    }
    text.len()
}

fn unquote(token: &str) -> String {
    serde_json::from_str(token).unwrap_or_else(|_| token.trim_matches('"').to_owned())
}
