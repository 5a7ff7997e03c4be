//! Typed JSON, with errors that say where and never quote the body.

use std::fmt::Display;

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};

use crate::{Error, ErrorKind, Result};

/// Parses `json`, which an error calls `what`. Nothing at all reads as `null`.
pub(crate) fn parse_json<'a, T: Deserialize<'a>>(json: &'a [u8], what: &dyn Display) -> Result<T> {
    let empty = json.trim_ascii_start().is_empty();
    let json = if empty { b"null" } else { json };
    serde_json::from_slice(json).map_err(|fault| {
        // Tracking the path slows parsing, so it is done only to explain a failure.
        let mut again = serde_json::Deserializer::from_slice(json);
        let tracked = serde_path_to_error::deserialize::<_, T>(&mut again);
        explain(what, empty, tracked.err().map(|error| error.path().to_string()), &fault)
    })
}

fn explain(
    what: &dyn Display,
    empty: bool,
    path: Option<String>,
    fault: &serde_json::Error,
) -> Error {
    let cause = without_value(&fault.to_string());
    let message = match path.filter(|path| path != ".") {
        _ if empty => format!("{what} is empty: read it as () or an Option"),
        _ if !fault.is_data() => format!("{what} is not valid JSON: {cause}"),
        Some(path) => format!("{what} does not fit the type at {path}: {cause}"),
        None => format!("{what} does not fit the type: {cause}"),
    };
    Error::new(ErrorKind::Decode, message)
}

/// serde quotes the value that it could not take, and that may be a secret.
fn without_value(message: &str) -> String {
    let quotes_value = ["invalid type", "invalid value", "unknown variant"]
        .iter()
        .any(|it| message.starts_with(it));
    match (message.find(['"', '`']), message.rfind(", expected ")) {
        (Some(start), Some(end)) if quotes_value && start < end => {
            format!("{}{}", message[..start].trim_end(), &message[end..])
        }
        _ => message.to_owned(),
    }
}

/// Any JSON, checked and not kept. Unlike serde's `IgnoredAny` it meets the nesting limit, so it
/// accepts exactly what `data` can parse.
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
