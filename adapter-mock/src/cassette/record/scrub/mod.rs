//! Redacts secrets by their names. Text is scanned and edited in place instead of being parsed, so this
//! also works for server-sent events, truncated bodies, and JSON or URLs inside other text.

mod json;
mod xml;

use std::sync::LazyLock;

use axios_core::{Bytes, HeaderMap, HeaderValue};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use regex_lite::{Captures, Regex};

use super::known_secrets::{KnownSecrets, MIN_UNAMBIGUOUS_LEN};
use super::placeholders::Placeholders;
use crate::cassette::entry::{
    Entry, Outcome, PostData, decode_latin1, encode_latin1, header_text, is_binary, parameter,
};
use crate::cassette::secrets::{MARK, Secrets, Site};
use crate::request::decode;

/// The deepest nesting that is searched, as in a URL inside JSON inside a URL.
const MAX_DEPTH: u8 = 4;
/// A fixed string that replaces the random multipart boundary, so that recording again gives a smaller diff.
const BOUNDARY: &str = "recorded-boundary";

/// Redacts the secrets in an entry by name, and returns the values that were redacted.
pub(super) fn entry(
    entry: &mut Entry,
    secrets: &Secrets,
    placeholders: &Placeholders,
) -> KnownSecrets {
    if secrets.shows_all {
        return KnownSecrets::default();
    }
    let mut scrubber = Scrubber {
        secrets,
        placeholders,
        found: KnownSecrets::default(),
        number_placeholder: format!("\"{MARK}\""),
        depth: 0,
    };
    let request = &mut entry.request;
    request.url = scrubber.url(&request.url);
    scrubber.headers(&mut request.headers);
    if let PostData::Bytes(body) = &mut request.body {
        *body = scrubber.body(&mut request.headers, body);
    }
    // In a response, a secret number becomes 0, so that the replayed body still deserializes.
    scrubber.number_placeholder = "0".to_owned();
    if let Some(response) = &mut entry.response {
        for (name, value) in &mut response.headers {
            let is_sensitive = request.headers.get(name).is_some_and(HeaderValue::is_sensitive);
            value.set_sensitive(is_sensitive);
        }
        scrubber.headers(&mut response.headers);
        if let Some(body) = &mut response.body {
            *body = scrubber.body(&mut response.headers, body);
        }
    }
    if let Outcome::Failed(failure) = &mut entry.outcome {
        failure.message = scrubber.text(&failure.message);
    }
    scrubber.found
}

struct Scrubber<'a> {
    secrets: &'a Secrets,
    placeholders: &'a Placeholders,
    found: KnownSecrets,
    number_placeholder: String,
    depth: u8,
}

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is a constant")
}

/// Returns the `Content-Type` with [`BOUNDARY`] as its boundary, or `None` if the boundary cannot be
/// replaced.
fn with_fixed_boundary(kind: &str, boundary: &str) -> Option<HeaderValue> {
    let replaced = kind.replace(&format!("={boundary}"), &format!("={BOUNDARY}"));
    let value = HeaderValue::try_from(replaced).ok()?;
    let new_boundary = parameter(value.to_str().ok()?, "boundary")?;
    (new_boundary == BOUNDARY).then_some(value)
}

impl Scrubber<'_> {
    /// Returns the placeholder for a secret, and records the secret so that it is also redacted elsewhere.
    fn hide(&mut self, secret: &str) -> String {
        let placeholder = self.placeholders.of(secret);
        self.found.insert(secret, &placeholder);
        placeholder
    }

    /// Like `hide`, for a secret that might also be an ordinary word. Its other occurrences are redacted only
    /// if it has at least `MIN_UNAMBIGUOUS_LEN` bytes.
    fn hide_ambiguous(&mut self, value: &str) -> String {
        if value.len() >= MIN_UNAMBIGUOUS_LEN {
            self.hide(value)
        } else {
            self.placeholders.of(value)
        }
    }

    /// Returns the placeholder for a named value, or `None` if the value is not a secret.
    fn hide_named(&mut self, site: Site, name: &str, value: &str) -> Option<String> {
        if value.is_empty() || !self.secrets.hides(site, name, value) {
            return None;
        }
        Some(if self.secrets.hides(Site::Json, name, value) {
            self.hide(value)
        } else {
            self.hide_ambiguous(value)
        })
    }

    fn url(&mut self, url: &str) -> String {
        let (address, query) = url.split_at(url.find('?').unwrap_or(url.len()));
        let mut segments: Vec<_> = address.split('/').map(str::to_owned).collect();
        // Skip the first three segments: the scheme, the empty one inside `//`, and the host.
        for segment in segments.iter_mut().skip(3) {
            if let Some(placeholder) = self.hide_named(Site::Json, "", &decode(segment)) {
                *segment = placeholder;
            }
        }
        self.pairs(&(segments.join("/") + query))
    }

    fn headers(&mut self, headers: &mut HeaderMap) {
        for (name, value) in headers {
            let text = String::from_utf8_lossy(value.as_bytes()).into_owned();
            let scrubbed = match name.as_str() {
                name if self.secrets.shows(name) => continue,
                "cookie" => {
                    let pairs: Vec<_> = text.split(';').map(|pair| self.cookie(pair)).collect();
                    let scrubbed = pairs.join(";");
                    self.found.insert(&text, &scrubbed);
                    scrubbed
                }
                "set-cookie" => {
                    let (pair, attributes) = text.split_at(text.find(';').unwrap_or(text.len()));
                    self.cookie(pair) + attributes
                }
                "authorization" | "proxy-authorization" => self.authorization(&text),
                // Digest's `rspauth` hash would let an attacker guess the password offline. A replay needs
                // only `nextnonce`.
                "authentication-info" | "proxy-authentication-info" => {
                    let kept =
                        text.split(',').find(|part| part.trim_start().starts_with("nextnonce"));
                    kept.map_or(MARK, str::trim).to_owned()
                }
                _ if value.is_sensitive() => self.hide(&text),
                name => {
                    self.hide_named(Site::Param, name, &text).unwrap_or_else(|| self.text(&text))
                }
            };
            if scrubbed != text {
                let is_sensitive = value.is_sensitive();
                *value = HeaderValue::try_from(scrubbed).unwrap_or(HeaderValue::from_static(MARK));
                value.set_sensitive(is_sensitive);
            }
        }
    }

    fn cookie(&mut self, pair: &str) -> String {
        let Some((name, value)) = pair.split_once('=') else { return self.hide_ambiguous(pair) };
        let placeholder = match value.trim_matches('"') {
            "" => value.to_owned(),
            _ if self.secrets.shows(name) => value.to_owned(),
            value if self.secrets.hides(Site::Param, name, value) => self.hide(value),
            value => self.hide_ambiguous(value),
        };
        format!("{name}={placeholder}")
    }

    fn authorization(&mut self, value: &str) -> String {
        let Some((scheme, secret)) = value.split_once(' ') else { return self.hide(value) };
        if scheme.eq_ignore_ascii_case("basic")
            && let Ok(decoded) = BASE64_STANDARD.decode(secret)
            && let Some((user, password)) = String::from_utf8_lossy(&decoded).split_once(':')
        {
            // Some APIs take their key as the user name.
            self.hide(if password.is_empty() { user } else { password });
        }
        format!("{scheme} {}", self.hide(secret))
    }

    fn body(&mut self, headers: &mut HeaderMap, body: &Bytes) -> Bytes {
        let kind = header_text(headers, "content-type").to_owned();
        let boundary = parameter(&kind, "boundary").filter(|boundary| !boundary.is_empty());
        match (str::from_utf8(body), boundary) {
            (_, Some(boundary)) => self.multipart(headers, body, &kind, &boundary),
            _ if is_binary(&kind, body) => body.clone(),
            (Ok(text), None) => self.text(text).into(),
            (Err(_), None) => encode_latin1(&self.text(&decode_latin1(body))),
        }
    }

    fn multipart(
        &mut self,
        headers: &mut HeaderMap,
        body: &[u8],
        kind: &str,
        boundary: &str,
    ) -> Bytes {
        let mut text = self.parts(&decode_latin1(body), boundary);
        if let Some(kind) = with_fixed_boundary(kind, boundary)
            && !text.contains(BOUNDARY)
        {
            text = text.replace(&format!("--{boundary}"), &format!("--{BOUNDARY}"));
            headers.insert("content-type", kind);
        }
        encode_latin1(&text)
    }

    /// Redacts each part of a multipart body. The input and the result are bytes decoded as Latin-1.
    fn parts(&mut self, body: &str, boundary: &str) -> String {
        let delimiter = format!("\r\n--{boundary}");
        let scrub = |part: &str| {
            let Some((head, value)) = part.split_once("\r\n\r\n") else { return part.to_owned() };
            let name = head.lines().find_map(|line| parameter(line, "name")).unwrap_or_default();
            let kind = head.lines().find_map(|line| {
                line.split_once(':').filter(|(name, _)| name.eq_ignore_ascii_case("content-type"))
            });
            let bytes = encode_latin1(value);
            let value = match str::from_utf8(&bytes) {
                Ok(text) if !is_binary(kind.map_or("text/plain", |(_, kind)| kind), &bytes) => self
                    .hide_named(Site::Param, &name, text)
                    .unwrap_or_else(|| decode_latin1(self.text(text).as_bytes())),
                _ if self.secrets.hides(Site::Param, &name, "") => MARK.to_owned(),
                _ => value.to_owned(),
            };
            format!("{head}\r\n\r\n{value}")
        };
        body.split(&delimiter).map(scrub).collect::<Vec<_>>().join(&delimiter)
    }

    fn text(&mut self, text: &str) -> String {
        static USERINFO: LazyLock<Regex> =
            LazyLock::new(|| pattern(r#"://[^/\s"@:]*:([^/\s"@]+)@"#));
        if self.depth == MAX_DEPTH {
            return text.to_owned();
        }
        self.depth += 1;
        let mut text = self.json(text);
        text = self.pairs(&text);
        if text.contains('@') {
            let hide =
                |found: &Captures<'_>| format!("://{MARK}:{}@", self.hide(&decode(&found[1])));
            text = USERINFO.replace_all(&text, hide).into_owned();
        }
        if text.contains('<') {
            text = self.xml(&text);
        }
        self.depth -= 1;
        text
    }

    /// Redacts each secret `name=value` pair that starts the text or follows a `?`, `&`, `;` or `#`.
    fn pairs(&mut self, text: &str) -> String {
        let is_end = |character: char| character.is_whitespace() || "\"<>\\?&#".contains(character);
        let mut scrubbed = String::new();
        for piece in text.split_inclusive(['?', '&', '#']) {
            let semicolon = piece.find('=').and_then(|equals| piece[..equals].rfind(';'));
            let start = semicolon.map_or(0, |at| at + 1);
            let (before, piece) = piece.split_at(start);
            let end = piece.find(is_end).unwrap_or(piece.len());
            let (pair, rest) = piece.split_at(end);
            scrubbed.push_str(before);
            if let Some((name, value)) = pair.split_once('=')
                && let Some(placeholder) = self.hide_encoded(name, value)
            {
                scrubbed.extend([name, "=", &placeholder]);
            } else {
                scrubbed.push_str(&self.after_semicolons(pair));
            }
            scrubbed.push_str(rest);
        }
        scrubbed
    }

    /// Redacts the pairs that follow a semicolon, such as `token=2` in `a=1;token=2`.
    fn after_semicolons(&mut self, pair: &str) -> String {
        let mut pieces: Vec<_> = pair.split(';').map(str::to_owned).collect();
        for piece in pieces.iter_mut().skip(1) {
            if let Some((name, value)) = piece.split_once('=')
                && let Some(placeholder) = self.hide_encoded(name, value)
            {
                *piece = format!("{name}={placeholder}");
            }
        }
        pieces.join(";")
    }

    /// Returns the placeholder for a percent-encoded pair's value, if it is a secret. A value that contains
    /// a secret, such as a redirect URL with a token in its query, is replaced as a whole.
    fn hide_encoded(&mut self, name: &str, value: &str) -> Option<String> {
        let decoded = decode(value);
        if let Some(placeholder) = self.hide_named(Site::Param, &decode(name), &decoded) {
            return Some(placeholder);
        }
        if decoded == value {
            return None;
        }
        let scrubbed = self.text(&decoded);
        if scrubbed == decoded {
            return None;
        }
        Some(self.placeholders.of(&decoded))
    }
}
