use std::borrow::Cow;
use std::fmt::{self, Write};

use serde::ser::{Serialize, Serializer};
use serde_json::value::RawValue;

use crate::{Error, Result};

/// A JSON-like value that keeps the order of its keys and the digits of its numbers.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ParamValue {
    /// No value. A null parameter is omitted from the query, and removes a default with the same name.
    Null,
    /// `true` or `false`.
    Bool(bool),
    /// A number, formatted as JavaScript would format it, or kept as given if that would lose digits.
    Number(String),
    /// A string.
    Text(String),
    /// A sequence or a tuple.
    List(Vec<ParamValue>),
    /// A struct or a map.
    Map(Vec<(String, ParamValue)>),
}

impl ParamValue {
    pub(crate) fn new(option: &str, value: &(impl Serialize + ?Sized)) -> Result<Self> {
        super::ser::to_value(value).map_err(|error| Error::bad_option(option, error))
    }

    /// Returns a string or a number as plain text, and any other value as JSON.
    pub fn to_text(&self) -> Cow<'_, str> {
        match self {
            Self::Text(text) | Self::Number(text) => Cow::Borrowed(text),
            other => Cow::Owned(other.to_json()),
        }
    }

    pub(crate) fn is_scalar(&self) -> bool {
        !matches!(self, Self::List(_) | Self::Map(_))
    }

    pub(crate) fn depth(&self) -> usize {
        match self {
            Self::List(items) => 1 + items.iter().map(Self::depth).max().unwrap_or(0),
            Self::Map(pairs) => 1 + pairs.iter().map(|(_, v)| v.depth()).max().unwrap_or(0),
            _ => 0,
        }
    }

    /// Sorts every map in this value by key, recursively.
    pub(crate) fn sort_keys(&mut self) {
        match self {
            Self::List(items) => items.iter_mut().for_each(Self::sort_keys),
            Self::Map(pairs) => {
                pairs.sort_by(|(a, _), (b, _)| a.cmp(b));
                pairs.iter_mut().for_each(|(_, value)| value.sort_keys());
            }
            _ => {}
        }
    }

    pub(super) fn into_pair(self) -> Option<(String, Self)> {
        let Self::List(items) = self else { return None };
        match <[Self; 2]>::try_from(items) {
            Ok([Self::Text(name) | Self::Number(name), value]) => Some((name, value)),
            _ => None,
        }
    }

    /// Formats a float as JavaScript does: without `.0`, and with an exponent only outside 1e-6 to 1e21.
    pub(crate) fn float<F>(value: F) -> Result<Self, &'static str>
    where
        F: Copy + Into<f64> + fmt::Display + fmt::LowerExp,
    {
        let text = match value.into().abs() {
            size if !size.is_finite() => return Err("NaN and infinity cannot be sent"),
            0.0 => "0".to_owned(),
            size if size >= 1e21 => format!("{value:e}").replace('e', "e+"),
            size if size < 1e-6 => format!("{value:e}"),
            _ => value.to_string(),
        };
        Ok(Self::Number(text))
    }

    pub(crate) fn to_json(&self) -> String {
        let mut out = String::new();
        self.write_json(&mut out);
        out
    }

    fn write_json(&self, out: &mut String) {
        match self {
            Self::Null => out.push_str("null"),
            Self::Bool(value) => out.push_str(if *value { "true" } else { "false" }),
            Self::Number(digits) => out.push_str(digits),
            Self::Text(text) => write_string(text, out),
            Self::List(items) => {
                out.push('[');
                for (index, item) in items.iter().enumerate() {
                    if index > 0 {
                        out.push(',');
                    }
                    item.write_json(out);
                }
                out.push(']');
            }
            Self::Map(pairs) => {
                out.push('{');
                for (index, (name, value)) in pairs.iter().enumerate() {
                    if index > 0 {
                        out.push(',');
                    }
                    write_string(name, out);
                    out.push(':');
                    value.write_json(out);
                }
                out.push('}');
            }
        }
    }
}

/// Returns true if parsing `literal` as `float` lost no significant digits.
pub(super) fn is_exact(literal: &str, float: f64) -> bool {
    let significant = |number: &str| {
        let mantissa = number.split(['e', 'E']).next().unwrap_or_default();
        mantissa.replace(['-', '.'], "").trim_matches('0').to_owned()
    };
    significant(literal) == significant(&format!("{float:e}"))
}

fn write_string(text: &str, out: &mut String) {
    // Serializing a string and writing to a `String` cannot fail.
    let _ = out.write_str(&serde_json::to_string(text).unwrap_or_default());
}

impl Serialize for ParamValue {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Null => serializer.serialize_none(),
            Self::Bool(value) => serializer.serialize_bool(*value),
            Self::Number(digits) => {
                if let Ok(number) = digits.parse() {
                    serializer.serialize_u64(number)
                } else if let Ok(number) = digits.parse() {
                    serializer.serialize_i64(number)
                } else if let Ok(number) = digits.parse() {
                    serializer.serialize_i128(number)
                } else {
                    let float = digits.parse().map_err(serde::ser::Error::custom)?;
                    match serde_json::from_str::<&RawValue>(digits) {
                        Ok(raw) if !is_exact(digits, float) => raw.serialize(serializer),
                        _ => serializer.serialize_f64(float),
                    }
                }
            }
            Self::Text(text) => serializer.serialize_str(text),
            Self::List(items) => serializer.collect_seq(items),
            Self::Map(pairs) => serializer.collect_map(pairs.iter().map(|(k, v)| (k, v))),
        }
    }
}
