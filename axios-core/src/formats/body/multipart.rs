//! Encodes `multipart/form-data` bodies.

use std::fmt;

use bytes::Bytes;
use futures_util::{StreamExt, stream};
use http::HeaderName;
use percent_encoding::percent_decode_str;
use serde::Serialize;

use super::{Body, ByteStream, Kind, Source};
use crate::{Error, Indexes, Params, ParamsFormat, Result, platform};

/// A `multipart/form-data` body. Pass it to `body`, `post_form`, `put_form` or `patch_form`.
///
/// ```
/// # use axios_core::{Multipart, Part};
/// let form = Multipart::new()
///     .text("title", "Holiday")
///     .fields(&[("album", 7), ("rating", 5)])
///     .part("photo", Part::new(vec![0xFF, 0xD8]).file_name("beach.jpg"));
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Multipart {
    entries: Vec<Entry>,
    /// The first error from serializing fields. It is returned when the request is built.
    fault: Option<Error>,
}

#[derive(Clone, Debug)]
enum Entry {
    Part(String, Part),
    Fields(Params),
}

/// One part of a [`Multipart`] form.
///
/// ```
/// # use axios_core as axios;
/// use axios::{Multipart, Part};
///
/// let report = Part::new("a,b\n1,2\n").file_name("report.csv").content_type("text/csv");
/// let form = Multipart::new().part("report", report);
/// ```
#[derive(Clone)]
#[must_use]
pub struct Part {
    body: Body,
    /// The file name, and the content type guessed from it. The guess is made when the name is set, so that a
    /// program which sets no file names does not link the table of MIME types.
    file_name: Option<(String, &'static str)>,
    content_type: Option<String>,
    headers: Vec<(String, String)>,
}

impl Multipart {
    /// Creates a form with no parts.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a text field.
    pub fn text(self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.part(name, Part::new(value.into()))
    }

    /// Adds a text field for each value in a struct, a map or a list of pairs.
    ///
    /// Lists and nested values are named like `tags[]` and `owner[name]`, unless the config sets
    /// `form_format`.
    pub fn fields(mut self, fields: &(impl Serialize + ?Sized)) -> Self {
        match Params::named("data", fields) {
            Ok(params) => self.params(params),
            Err(error) => {
                self.fault.get_or_insert(error);
                self
            }
        }
    }

    /// Adds a part.
    pub fn part(mut self, name: impl Into<String>, part: Part) -> Self {
        self.entries.push(Entry::Part(name.into(), part));
        self
    }

    pub(super) fn params(mut self, params: Params) -> Self {
        self.entries.push(Entry::Fields(params));
        self
    }

    pub(super) fn encode(self, format: Option<&ParamsFormat>) -> Body {
        let mut parts = Vec::new();
        for entry in self.entries {
            match entry {
                Entry::Part(name, part) => parts.push((name, part)),
                Entry::Fields(fields) => parts.extend(text_parts(&fields, format)),
            }
        }
        let error = self.fault.or_else(|| parts.iter().find_map(|(_, part)| part.check().err()));
        let parts = parts.into_iter().map(|(name, part)| (part.head(&name).into(), part.body));
        Body::from_source(Encoded {
            boundary: format!("axios-{:016x}{:016x}", platform::random(), platform::random()),
            parts: parts.collect(),
            error,
        })
    }
}

/// Converts `fields` to text parts, with the same names and values as in a URL-encoded form.
fn text_parts(fields: &Params, format: Option<&ParamsFormat>) -> Vec<(String, Part)> {
    let default = ParamsFormat::nested(Indexes::Brackets);
    let encoded = format.unwrap_or(&default).form(fields).replace('+', " ");
    let decode = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let pairs =
        encoded.split_terminator('&').map(|pair| pair.split_once('=').unwrap_or((pair, "")));
    pairs.map(|(name, value)| (decode(name), Part::new(decode(value)))).collect()
}

/// Creates a form from the fields of any `Serialize` value, like [`Multipart::fields`].
impl<T: Serialize + ?Sized> From<&T> for Multipart {
    fn from(fields: &T) -> Self {
        Self::new().fields(fields)
    }
}

impl Part {
    /// Creates a part from text, bytes, JSON or a stream.
    pub fn new(body: impl Into<Body>) -> Self {
        Self { body: body.into(), file_name: None, content_type: None, headers: Vec::new() }
    }

    /// Sets the part's file name. Servers treat a part with a file name as a file upload, not as a text
    /// field.
    pub fn file_name(mut self, name: impl Into<String>) -> Self {
        let name = name.into();
        let suggested_type = guess_content_type(&name);
        self.file_name = Some((name, suggested_type));
        self
    }

    /// Sets the part's `Content-Type`.
    pub fn content_type(mut self, content_type: impl Into<String>) -> Self {
        self.content_type = Some(content_type.into());
        self
    }

    /// Adds a header to the part, such as `Content-ID`.
    ///
    /// A `Content-Type` or `Content-Disposition` header replaces the generated one.
    pub fn header(mut self, name: impl Into<String>, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    fn check(&self) -> Result<()> {
        let reason = "it holds a line break or a control character";
        if self.content_type.as_ref().is_some_and(|text| text.contains(char::is_control)) {
            return Err(Error::bad_option("a part's content type", reason));
        }
        for (name, value) in &self.headers {
            if HeaderName::try_from(name).is_err() {
                return Err(Error::bad_option("a part's header", "its name is malformed"));
            }
            if value.contains(char::is_control) {
                return Err(Error::bad_option(&format!("a part's header {name}"), reason));
            }
        }
        Ok(())
    }

    fn head(&self, name: &str) -> String {
        let mut disposition = format!("form-data; name=\"{}\"", escape(name));
        if let Some((file_name, _)) = &self.file_name {
            disposition = format!("{disposition}; filename=\"{}\"", escape(file_name));
        }
        let own = self.body.source().and_then(Source::content_type);
        let default = match (self.body.kind, &self.file_name) {
            (Kind::Json, _) => Some("application/json"),
            (_, Some((_, suggested_type))) => Some(*suggested_type),
            (Kind::Binary, None) => Some("application/octet-stream"),
            _ => None,
        };
        let content_type = self.content_type.as_deref().or(own.as_deref()).or(default);
        let mut head = String::new();
        for (name, value) in
            [("Content-Disposition", Some(&*disposition)), ("Content-Type", content_type)]
        {
            let is_replaced =
                self.headers.iter().any(|(given, _)| given.eq_ignore_ascii_case(name));
            if !is_replaced && let Some(value) = value {
                head.extend([name, ": ", value, "\r\n"]);
            }
        }
        for (name, value) in &self.headers {
            head.extend([name, ": ", value, "\r\n"]);
        }
        head + "\r\n"
    }
}

impl fmt::Debug for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Part").field("body", &self.body).finish_non_exhaustive()
    }
}

/// Escapes a field or file name as the HTML standard requires. Only `"`, CR and LF are encoded, not UTF-8.
fn escape(name: &str) -> String {
    name.replace('"', "%22").replace('\r', "%0D").replace('\n', "%0A")
}

fn guess_content_type(file_name: &str) -> &'static str {
    let extension = file_name.rsplit_once('.').unwrap_or_default().1;
    // `mime_guess` prefers `text/xml`, which RFC 7303 advises against.
    if extension.eq_ignore_ascii_case("xml") {
        return "application/xml";
    }
    mime_guess::from_ext(extension).first_raw().unwrap_or("application/octet-stream")
}

struct Encoded {
    boundary: String,
    /// Each part's headers and content.
    parts: Vec<(Bytes, Body)>,
    error: Option<Error>,
}

impl From<Multipart> for Body {
    fn from(form: Multipart) -> Self {
        let body = form.clone().encode(None);
        let has_fields = form.entries.iter().any(|entry| matches!(entry, Entry::Fields(_)));
        if has_fields { body.made_from(form) } else { body }
    }
}

impl Encoded {
    /// Returns the encoded form as a sequence of bodies. Small pieces are joined, to avoid a write for each.
    fn pieces(&self) -> Vec<Body> {
        const MIN_SEPARATE_BYTES: usize = 16 * 1024;
        let mut pieces = Vec::new();
        let mut small = Vec::new();
        for (head, body) in &self.parts {
            small.extend([b"--", self.boundary.as_bytes(), b"\r\n", head].concat());
            match body.as_bytes() {
                Some(bytes) if bytes.len() < MIN_SEPARATE_BYTES => small.extend_from_slice(bytes),
                _ => {
                    pieces.push(std::mem::take(&mut small).into());
                    pieces.push(body.clone());
                }
            }
            small.extend(b"\r\n");
        }
        small.extend([b"--", self.boundary.as_bytes(), b"--\r\n"].concat());
        pieces.push(small.into());
        pieces
    }
}

impl Source for Encoded {
    fn measure(&self) -> Result<Option<u64>> {
        if let Some(error) = &self.error {
            return Err(error.clone());
        }
        let mut total = Some(0_u64);
        // An unknown length does not end the loop, since a later piece may have an error to report.
        for piece in self.pieces() {
            let length = piece.measured()?.length();
            total = match (total, length) {
                (Some(total), Some(length)) => total.checked_add(length),
                _ => None,
            };
        }
        Ok(total)
    }

    fn can_open(&self) -> bool {
        self.parts.iter().all(|(_, body)| body.is_replayable())
    }

    fn is_one_shot(&self) -> bool {
        self.parts.iter().any(|(_, body)| body.is_one_shot())
    }

    fn open(&self) -> ByteStream {
        ByteStream::new(stream::iter(self.pieces()).flat_map(|piece| piece.open()))
    }

    fn is_in_memory(&self) -> bool {
        self.parts.iter().all(|(_, body)| body.is_in_memory())
    }

    /// Appends the form's parts to `key`, which is used to detect identical requests. The boundary is random,
    /// so it is omitted.
    fn identify(&self, key: &mut Vec<Bytes>) -> bool {
        for (head, body) in &self.parts {
            key.push(head.clone());
            if !body.identify(key) {
                return false;
            }
        }
        true
    }

    fn content_type(&self) -> Option<String> {
        Some(format!("multipart/form-data; boundary={}", self.boundary))
    }
}
