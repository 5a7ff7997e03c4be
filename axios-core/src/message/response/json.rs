//! Deserializes JSON, with errors that give the position of the problem without quoting the body.

use std::fmt::Display;
use std::sync::OnceLock;

use http::HeaderMap;
use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::Value;

use super::content_type::{is_json, media_type};
use super::surrogates;
use crate::formats::redact::without_value;
use crate::{Error, ErrorKind, Result, platform};

pub(crate) struct Json<'a, 'n> {
    pub(crate) bytes: &'a [u8],
    /// The name of the document in error messages, such as "the response body".
    pub(crate) name: &'n dyn Display,
    /// The response headers, if the document is a whole response body.
    pub(crate) headers: Option<&'n HeaderMap>,
    /// True if an error message is allowed to quote the value that did not match the type.
    pub(crate) is_verbose: bool,
}

/// Storage for a copy of a JSON document with its unpaired surrogates replaced. The deserialized value may
/// borrow from this copy.
#[derive(Clone, Default)]
pub(crate) struct RepairedJson(OnceLock<Option<Box<[u8]>>>);

/// Always equal. The repaired copy is derived from the document, so it must not affect comparisons.
impl PartialEq for RepairedJson {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

impl Eq for RepairedJson {}

impl<'a> Json<'a, '_> {
    /// Deserializes the document. An empty document is treated as `null`.
    pub(crate) fn parse<T: Deserialize<'a>>(&self, repaired: &'a RepairedJson) -> Result<T> {
        let mut bytes = if self.is_empty() { b"null" } else { self.bytes };
        // The loop runs at most twice. We look for unpaired surrogates only after parsing has failed.
        let error = loop {
            let error = match platform::parse_json(bytes) {
                Ok(value) => return Ok(value),
                Err(error) => error,
            };
            match repaired.0.get_or_init(|| surrogates::repair(self.bytes)) {
                Some(copy) if bytes != &**copy => bytes = copy,
                _ => break error,
            }
        };
        // Tracking the path to the failing field slows parsing, so it is done in a second pass after an
        // error.
        let mut again = serde_json::Deserializer::from_slice(bytes);
        let tracked = serde_path_to_error::deserialize::<_, T>(&mut again);
        let path = tracked.err().map(|error| error.path().to_string());
        Err(self.describe_error(path, &error))
    }

    fn is_empty(&self) -> bool {
        self.bytes.trim_ascii_start().is_empty()
    }

    fn describe_error(&self, path: Option<String>, error: &serde_json::Error) -> Error {
        let name = self.name;
        let cause = error.to_string();
        let cause = if self.is_verbose { cause } else { without_value(&cause) };
        let message = if self.is_empty() {
            format!("{name} is empty: read it as () or an Option")
        } else if !error.is_data() {
            format!("{name} is not valid JSON: {cause}{}", self.hints())
        } else if let Some(path) = path
            && path != "."
        {
            format!("{name} does not fit the type at {path}: {cause}")
        } else {
            format!("{name} does not fit the type: {cause}{}", self.hints())
        };
        Error::new(ErrorKind::Decode, message)
    }

    /// Returns hints for the error message if the document is not JSON, for example that it looks like
    /// HTML.
    fn hints(&self) -> String {
        if serde_json::from_slice::<AnyJson>(self.bytes).is_ok() {
            return String::new();
        }
        let mut hints = String::new();
        if let Err(error) = str::from_utf8(self.bytes) {
            hints += &format!("; it is not UTF-8 from byte {}", error.valid_up_to());
            if self.headers.is_some() {
                hints += ", so if it is text, name its encoding with response_encoding";
            }
        }
        let is_markup = self.bytes.trim_ascii_start().starts_with(b"<");
        if is_markup {
            hints += "; it looks like an HTML or XML page";
        }
        if let Some(headers) = self.headers
            && (is_markup || !is_json(headers))
        {
            let media_type = media_type(headers);
            if !media_type.is_empty() {
                hints += &format!("; its content type is {media_type:.100}");
            }
        }
        hints
    }
}

/// Parses JSON for `Response::data`, replacing unpaired surrogates. Returns `None` on any error, since
/// `data` does not report one.
pub fn parse_leniently(text: &str) -> Option<Value> {
    if let Ok(value) = serde_json::from_str(text) {
        return Some(value);
    }
    let repaired = surrogates::repair(text.as_bytes())?;
    serde_json::from_slice(&repaired).ok()
}

/// Validates any JSON value without storing it. Unlike serde's `IgnoredAny`, it is subject to serde_json's
/// nesting limit, so it accepts exactly what `Response::data` can parse.
pub(crate) struct AnyJson;

impl<'de> Deserialize<'de> for AnyJson {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self)
    }
}

macro_rules! accept {
    ($($method:ident($($type:ty)?)),*) => {$(
        fn $method<E>(self $(, _: $type)?) -> Result<Self, E> {
            Ok(self)
        }
    )*};
}

impl<'de> Visitor<'de> for AnyJson {
    type Value = Self;

    accept!(
        visit_unit(),
        visit_bool(bool),
        visit_i64(i64),
        visit_u64(u64),
        visit_f64(f64),
        visit_str(&str)
    );

    fn expecting(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("JSON")
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Self, A::Error> {
        while items.next_element::<Self>()?.is_some() {}
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Self, A::Error> {
        while entries.next_entry::<Self, Self>()?.is_some() {}
        Ok(self)
    }
}
