//! Request bodies.

mod derived;
mod fields;
#[cfg(not(target_arch = "wasm32"))]
pub(crate) mod file;
mod multipart;
mod one_shot;
pub(crate) mod size;
mod stream;

use std::any::Any;
use std::fmt;
use std::sync::Arc;

use bytes::Bytes;
use serde::Serialize;

use fields::Fields;
pub use multipart::{Multipart, Part};
pub use stream::ByteStream;

use crate::{Error, MaybeSend, MaybeSync, ParamValue, Params, Result};

pub(crate) const FORM: &str = "application/x-www-form-urlencoded";

/// The body of a request. Cloning is cheap, and `Debug` does not show the content.
///
/// | Made from | `Content-Type`, unless set | Can be sent again |
/// |---|---|---|
/// | `String`, `&str` | `text/plain;charset=utf-8` | yes |
/// | `Vec<u8>`, `&[u8]`, `Bytes`, `Body::file`, [`Body::from_fn`] | `application/octet-stream` | yes |
/// | [`Body::json`] | `application/json` | yes |
/// | [`Body::form`] | `application/x-www-form-urlencoded` | yes |
/// | [`Multipart`] | `multipart/form-data` | if its parts can |
/// | [`Body::stream`], [`Body::reader`] | `application/octet-stream` | only if never read |
/// | The browser's `Blob`, `File`, `FormData` | its own | yes |
///
/// If a file cannot be read or a stream returns an error, the call fails with `ERR_IO`.
///
/// ```
/// # use axios_core as axios;
/// use axios::Body;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// api.put("/note").body("text").await?;
/// let lines = futures_util::stream::iter(["a\n", "b\n"].map(Ok::<_, std::io::Error>));
/// api.put("/log").body(Body::stream(lines)).await?;
/// # Ok(()) }
/// ```
#[derive(Clone, Default)]
pub struct Body {
    pub(crate) content: Content,
    pub(crate) kind: Kind,
    fields: Option<Arc<shared_dyn!(Fields)>>,
}

#[derive(Clone, Default)]
pub(crate) enum Content {
    #[default]
    Absent,
    Bytes(Bytes),
    /// A body that is produced as it is read, and its length if that is known yet.
    Source(Arc<dyn Source>, Option<u64>),
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    #[default]
    Binary,
    Text,
    /// A string in the `data` of a JSON config. As in axios, its default content type is a URL-encoded form.
    ConfigText,
    Json,
    Form,
}

/// A body that is produced as it is read.
pub(crate) trait Source: Any + MaybeSend + MaybeSync {
    /// Returns the body's length, if that can be known without reading it.
    fn measure(&self) -> Result<Option<u64>>;
    fn can_open(&self) -> bool;
    /// Returns true if the body can be read only once.
    fn is_one_shot(&self) -> bool {
        !self.can_open()
    }
    fn open(&self) -> ByteStream;
    /// Appends bytes that identify this body to `key`, for detecting identical requests. Returns `false` if
    /// the body cannot be identified without reading it.
    fn identify(&self, key: &mut Vec<Bytes>) -> bool;
    /// Returns true if the body can be read without waiting and without consuming it.
    fn is_in_memory(&self) -> bool {
        false
    }
    /// Returns the file's path, if the body is a whole file.
    fn path(&self) -> Option<&std::path::Path> {
        None
    }
    /// Returns the body's own content type, if it has one. A `multipart/` type takes precedence over the
    /// request's `Content-Type` header.
    fn content_type(&self) -> Option<String> {
        None
    }
}

impl Body {
    /// Creates an empty body.
    pub fn empty() -> Self {
        Self::default()
    }

    /// Serializes a value as JSON.
    ///
    /// # Errors
    /// Fails if the value's `Serialize` implementation fails.
    pub fn json(value: &(impl Serialize + ?Sized)) -> Result<Self> {
        let json = serde_json::to_vec(value).map_err(|error| Error::bad_option("data", error))?;
        Ok(Self::of(json, Kind::Json))
    }

    /// Serializes a struct, a map or a list of pairs as a URL-encoded form.
    ///
    /// Nested values are named like `owner[name]`, unless the config sets `form_format`.
    ///
    /// # Errors
    /// Fails if the value has any other shape, or if its `Serialize` implementation fails.
    pub fn form(fields: &(impl Serialize + ?Sized)) -> Result<Self> {
        let fields = Params::named("data", fields)?;
        Ok(Self::of_form(&fields, None).made_from(fields))
    }

    /// Declares a stream's length, so that it is sent with `Content-Length` instead of chunked encoding.
    ///
    /// The call fails if the stream turns out to be longer or shorter.
    #[must_use]
    pub fn with_length(mut self, length: u64) -> Self {
        if let Content::Source(_, known) = &mut self.content {
            *known = Some(length);
        }
        self
    }

    /// Requires the body's length to match the value of a `Content-Length` header.
    pub(crate) fn with_declared_length(self, declared: &http::HeaderValue) -> Result<Self> {
        match declared.to_str().ok().and_then(|text| text.parse::<u64>().ok()) {
            Some(declared) if self.length().is_none_or(|length| length == declared) => {
                Ok(self.with_length(declared))
            }
            _ => Err(Error::bad_option(
                "the header content-length",
                "it is not the length of the body",
            )),
        }
    }

    /// Returns the body's content, if all of it is in memory.
    pub fn as_bytes(&self) -> Option<&Bytes> {
        static NOTHING: Bytes = Bytes::new();
        match &self.content {
            Content::Absent => Some(&NOTHING),
            Content::Bytes(bytes) => Some(bytes),
            Content::Source(..) => None,
        }
    }

    /// Returns the body's length, if known. For a file or a multipart form, it is known once the request is
    /// built.
    pub fn length(&self) -> Option<u64> {
        match &self.content {
            Content::Source(_, length) => *length,
            _ => self.as_bytes().map(|bytes| bytes.len() as u64),
        }
    }

    /// Returns whether the body can still be sent. This is `false` for a stream once reading it has begun.
    pub fn is_replayable(&self) -> bool {
        self.source().is_none_or(Source::can_open)
    }

    /// Returns whether the body can be sent only once, like a stream or a pipe.
    pub fn is_one_shot(&self) -> bool {
        self.source().is_some_and(Source::is_one_shot)
    }

    /// Returns the body's content as a stream, for example to read it in a request transform.
    pub fn open(&self) -> ByteStream {
        match &self.content {
            Content::Absent => ByteStream::empty(),
            Content::Bytes(bytes) => bytes.clone().into(),
            Content::Source(source, None) => source.open(),
            Content::Source(source, Some(length)) => source.open().with_exact_length(*length),
        }
    }

    pub(crate) fn of(bytes: impl Into<Bytes>, kind: Kind) -> Self {
        Self { content: Content::Bytes(bytes.into()), kind, fields: None }
    }

    pub(crate) fn from_source(source: impl Source) -> Self {
        Self { content: Content::Source(Arc::new(source), None), kind: Kind::Binary, fields: None }
    }

    pub(crate) fn source(&self) -> Option<&dyn Source> {
        match &self.content {
            Content::Source(source, _) => Some(&**source),
            _ => None,
        }
    }

    pub(crate) fn is_in_memory(&self) -> bool {
        self.source().is_none_or(Source::is_in_memory)
    }

    pub(crate) fn is_absent(&self) -> bool {
        matches!(self.content, Content::Absent)
    }

    /// Returns true for a streamed body with a declared length of 0. Adapters never read such a body, so the
    /// caller must check that it really is empty.
    pub(crate) fn claims_to_be_empty(&self) -> bool {
        matches!(self.content, Content::Source(_, Some(0)))
    }

    /// Returns true if one body is a clone of the other. This compares pointers, not content.
    pub(crate) fn is(&self, other: &Self) -> bool {
        match (&self.content, &other.content) {
            (Content::Absent, Content::Absent) => true,
            (Content::Bytes(a), Content::Bytes(b)) => std::ptr::eq(&**a, &**b),
            (Content::Source(a, _), Content::Source(b, _)) => Arc::ptr_eq(a, b),
            _ => false,
        }
    }

    /// Returns the body with its length filled in, for example from a file's metadata.
    pub(crate) fn measured(mut self) -> Result<Self> {
        if let Content::Source(source, length @ None) = &mut self.content {
            *length = source.measure()?;
        }
        Ok(self)
    }

    pub(crate) fn identify(&self, key: &mut Vec<Bytes>) -> bool {
        match &self.content {
            Content::Absent => key.push(Bytes::new()),
            Content::Bytes(json) if self.kind == Kind::Json => {
                key.push(with_sorted_keys(json).unwrap_or_else(|| json.clone()));
            }
            Content::Bytes(bytes) => key.push(bytes.clone()),
            Content::Source(source, _) => return source.identify(key),
        }
        true
    }
}

/// Rewrites JSON with its object keys sorted, so that bodies which differ only in key order compare as equal.
fn with_sorted_keys(json: &[u8]) -> Option<Bytes> {
    let mut value = ParamValue::from_json(str::from_utf8(json).ok()?).ok()?;
    value.sort_keys();
    Some(value.to_json().into())
}

impl From<String> for Body {
    fn from(text: String) -> Self {
        Self::of(text, Kind::Text)
    }
}

impl From<&str> for Body {
    fn from(text: &str) -> Self {
        text.to_owned().into()
    }
}

impl From<&String> for Body {
    fn from(text: &String) -> Self {
        text.clone().into()
    }
}

impl<const N: usize> From<&[u8; N]> for Body {
    fn from(bytes: &[u8; N]) -> Self {
        bytes.to_vec().into()
    }
}

impl From<Bytes> for Body {
    fn from(bytes: Bytes) -> Self {
        Self::of(bytes, Kind::Binary)
    }
}

impl From<Vec<u8>> for Body {
    fn from(bytes: Vec<u8>) -> Self {
        Bytes::from(bytes).into()
    }
}

impl From<&[u8]> for Body {
    fn from(bytes: &[u8]) -> Self {
        bytes.to_vec().into()
    }
}

impl fmt::Debug for Body {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Body").field("length", &self.length()).finish_non_exhaustive()
    }
}
