//! Secrets in whatever looks like JSON.

use axios_core::Value;

use super::{Scrubber, Site};

impl Scrubber<'_> {
    /// Under a secret's name, every string of an object or a list is hidden too.
    pub(super) fn json(&mut self, text: &str) -> String {
        let (mut scrubbed, mut rest, mut name) = (String::new(), text, None::<String>);
        let mut secret_depth = 0;
        while let Some(first) = rest.chars().next() {
            let length = match first {
                '"' => string_length(rest),
                '-' | '0'..='9' => rest
                    .find(|next: char| !next.is_ascii_digit() && !"-+.eE".contains(next))
                    .unwrap_or(rest.len()),
                other => other.len_utf8(),
            };
            let token;
            (token, rest) = rest.split_at(length);
            let mut replacement = None;
            match first {
                '"' if rest.trim_start().starts_with(':') => name = Some(unquote(token)),
                '"' => replacement = self.string(name.take().as_deref(), token, secret_depth),
                '-' | '0'..='9'
                    if name
                        .take()
                        .is_some_and(|name| self.secrets.hides(Site::Json, &name, token)) =>
                {
                    replacement = Some(self.number_mark.clone());
                }
                '{' | '['
                    if name
                        .take()
                        .is_some_and(|name| self.secrets.hides(Site::Json, &name, ""))
                        || secret_depth > 0 =>
                {
                    secret_depth += 1
                }
                '}' | ']' if secret_depth > 0 => (secret_depth, name) = (secret_depth - 1, None),
                ',' | '}' | ']' => name = None,
                _ => {}
            }
            scrubbed.push_str(replacement.as_deref().unwrap_or(token));
        }
        scrubbed
    }

    fn string(&mut self, name: Option<&str>, token: &str, secret_depth: usize) -> Option<String> {
        let value = unquote(token);
        let scrubbed = match name.and_then(|name| self.hide_named(Site::Json, name, &value)) {
            Some(mark) => mark,
            None if secret_depth > 0 && !value.is_empty() => self.hide_ambiguous(&value),
            None => self.text(&value),
        };
        (scrubbed != value).then(|| Value::from(scrubbed).to_string())
    }
}

/// Up to the closing quote, or the end of the line if there is none.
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
