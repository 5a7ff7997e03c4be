//! The formats for serializing parameters as a query string.

use std::fmt::{self, Write};
use std::sync::Arc;

use percent_encoding::{AsciiSet, CONTROLS, NON_ALPHANUMERIC, utf8_percent_encode};

use super::ParamValue::{self, List, Map, Null};
use super::Params;
use crate::{MaybeSend, MaybeSync};

pub(crate) const UNRESERVED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'-').remove(b'.').remove(b'_').remove(b'~');
/// The characters that JavaScript's `URLSearchParams` percent-encodes.
pub(crate) const FORM: &AsciiSet = &UNRESERVED.add(b'~').remove(b'*');
/// The characters that axios 1.x percent-encodes in a query.
const NESTED: &AsciiSet = &UNRESERVED
    .remove(b'!')
    .remove(b'*')
    .remove(b'\'')
    .remove(b'(')
    .remove(b')')
    .remove(b':')
    .remove(b'$')
    .remove(b',');
/// The characters that axios 0.19 percent-encodes in a query.
const CLASSIC: &AsciiSet = &NESTED.remove(b'@').remove(b'[').remove(b']');
/// The characters to percent-encode in an item of a comma-separated list. The comma is one of them.
const COMMA_ITEM: &AsciiSet = &NESTED.add(b',');
/// The characters that are not allowed in any query string.
const ILLEGAL: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'#').add(b'<').add(b'>');

/// How query parameters are serialized.
///
/// Each constructor shows its output for `{a: [1, 2], o: {k: "v"}}`, before percent-encoding.
///
/// ```
/// # use axios_core as axios;
/// use axios::{Config, Indexes, ParamsFormat};
///
/// let format = ParamsFormat::nested(Indexes::Repeat);
/// let config = Config::new().url("/posts").param("id", [1, 2]).params_format(format);
/// assert_eq!(config.get_uri()?, "/posts?id=1&id=2");
/// # Ok::<(), axios::Error>(())
/// ```
#[derive(Clone, Default)]
pub struct ParamsFormat(pub(crate) Rules);

#[derive(Clone, Default)]
pub(crate) struct Rules {
    pub(crate) style: Style,
    pub(crate) escapes_spaces: bool,
}

#[derive(Clone, Default)]
pub(crate) enum Style {
    #[default]
    Classic,
    Nested {
        indexes: Indexes,
        dots: bool,
    },
    Comma,
    Custom(Arc<shared_dyn!(Fn(&Params) -> String)>),
}

/// How the `nested` and `dotted` formats name the items of a top-level list of scalar values.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Indexes {
    /// `a[]=1&a[]=2`; axios's `indexes: false`.
    #[default]
    Brackets,
    /// `a[0]=1&a[1]=2`; axios's `indexes: true`.
    Numbered,
    /// `a=1&a=2`; axios's `indexes: null`.
    Repeat,
}

impl ParamsFormat {
    /// Writes `a[]=1&a[]=2&o={"k":"v"}`, like axios 0.19. This is the default.
    pub fn classic() -> Self {
        Self::of(Style::Classic)
    }

    /// Writes `a[]=1&a[]=2&o[k]=v`, like axios 1.x.
    pub fn nested(indexes: Indexes) -> Self {
        Self::of(Style::Nested { indexes, dots: false })
    }

    /// Writes `a[]=1&a[]=2&o.k=v`, like axios 1.x with `dots: true`.
    pub fn dotted(indexes: Indexes) -> Self {
        Self::of(Style::Nested { indexes, dots: true })
    }

    /// Writes a list as comma-separated values: `a=1,2&o[k]=v`.
    pub fn comma() -> Self {
        Self::of(Style::Comma)
    }

    /// Serializes parameters with your own function.
    ///
    /// The function must percent-encode names and values itself. Only characters that are never allowed in a
    /// query, such as a space or `#`, are encoded afterwards.
    ///
    /// ```
    /// # use axios_core as axios;
    /// let names_only = axios::ParamsFormat::custom(|params| {
    ///     params.iter().map(|(name, _)| name).collect::<Vec<_>>().join("&")
    /// });
    /// let config = axios::Config::new().url("/users").param("active", true).params_format(names_only);
    /// assert_eq!(config.get_uri()?, "/users?active");
    /// # Ok::<(), axios::Error>(())
    /// ```
    pub fn custom(write: impl Fn(&Params) -> String + MaybeSend + MaybeSync + 'static) -> Self {
        Self::of(Style::Custom(Arc::new(write)))
    }

    /// Encodes a space as `%20` instead of `+`. Strict OData servers reject `+`.
    #[must_use]
    pub fn percent_encode_spaces(self) -> Self {
        Self(Rules { escapes_spaces: true, ..self.0 })
    }

    fn of(style: Style) -> Self {
        Self(Rules { style, escapes_spaces: false })
    }

    /// Serializes `params` as an `application/x-www-form-urlencoded` body.
    pub(crate) fn form(&self, params: &Params) -> String {
        let Style::Nested { indexes, dots } = self.0.style else { return self.query(params) };
        let mut out = String::new();
        params.flatten(indexes, dots, &mut |k, v| push_pair(&mut out, k, v, FORM));
        self.apply_space_encoding(out)
    }

    /// Replaces `+` with `%20` if the format requires it. Literal plus signs are already percent-encoded, so
    /// every `+` in `encoded` is a space.
    fn apply_space_encoding(&self, encoded: String) -> String {
        let is_built_in = !matches!(self.0.style, Style::Custom(_));
        if self.0.escapes_spaces && is_built_in { encoded.replace('+', "%20") } else { encoded }
    }

    /// Serializes `params` as a query string, without a leading `?`.
    pub(crate) fn query(&self, params: &Params) -> String {
        let mut out = String::with_capacity(64);
        match &self.0.style {
            Style::Classic => write_classic(params, &mut out),
            Style::Nested { indexes, dots } => {
                params.flatten(*indexes, *dots, &mut |k, v| push_pair(&mut out, k, v, NESTED));
            }
            Style::Comma => write_comma(params, &mut out),
            Style::Custom(write) => {
                let written = write(params);
                out.extend(utf8_percent_encode(written.trim_start_matches('?'), ILLEGAL));
            }
        }
        self.apply_space_encoding(out)
    }
}

impl fmt::Debug for ParamsFormat {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.style {
            Style::Classic => f.write_str("Classic"),
            Style::Nested { indexes, dots: false } => write!(f, "Nested({indexes:?})"),
            Style::Nested { indexes, dots: true } => write!(f, "Dotted({indexes:?})"),
            Style::Comma => f.write_str("Comma"),
            Style::Custom(_) => f.write_str("Custom"),
        }
    }
}

/// Percent-encodes, with `+` for a space.
pub(crate) fn push_encoded(out: &mut String, text: &str, set: &'static AsciiSet) {
    for piece in utf8_percent_encode(text, set) {
        out.push_str(if piece == "%20" { "+" } else { piece });
    }
}

fn push_pair(out: &mut String, name: &str, value: &str, set: &'static AsciiSet) {
    if !out.is_empty() {
        out.push('&');
    }
    push_encoded(out, name, set);
    out.push('=');
    push_encoded(out, value, set);
}

fn present(items: &[ParamValue]) -> impl Iterator<Item = (usize, &ParamValue)> {
    items.iter().enumerate().filter(|(_, item)| **item != Null)
}

fn write_classic(params: &Params, out: &mut String) {
    for (name, value) in params.iter() {
        if let List(items) = &*value {
            let name = format!("{name}[]");
            for (_, item) in present(items) {
                push_pair(out, &name, &item.to_text(), CLASSIC);
            }
        } else {
            push_pair(out, name, &value.to_text(), CLASSIC);
        }
    }
}

fn write_comma(params: &Params, out: &mut String) {
    for (name, value) in params.iter() {
        match &*value {
            List(items) if items.iter().all(ParamValue::is_scalar) => {
                for (count, (_, item)) in present(items).enumerate() {
                    if count == 0 {
                        push_pair(out, name, "", NESTED);
                    } else {
                        out.push(',');
                    }
                    push_encoded(out, &item.to_text(), COMMA_ITEM);
                }
            }
            other => {
                walk(&mut name.to_owned(), other, false, &mut |k, v| push_pair(out, k, v, NESTED));
            }
        }
    }
}

type Emit<'a> = &'a mut dyn FnMut(&str, &str);

impl Params {
    /// Calls `emit` for each scalar value, with the name that axios 1.x would give it, such as `o[k]`.
    pub(crate) fn flatten(&self, indexes: Indexes, dots: bool, emit: Emit<'_>) {
        for (name, value) in self.iter() {
            let stem = name.strip_suffix("[]").unwrap_or(name);
            match &*value {
                scalar if scalar.is_scalar() => emit(name, &scalar.to_text()),
                // In axios, a name that ends in `{}` means that the value is sent as JSON.
                other if name.ends_with("{}") => emit(name, &other.to_json()),
                List(items) if items.iter().all(ParamValue::is_scalar) => {
                    for (index, item) in present(items) {
                        let mut key = stem.to_owned();
                        match indexes {
                            Indexes::Brackets => key.push_str("[]"),
                            Indexes::Numbered => push_step(&mut key, index, dots),
                            Indexes::Repeat => {}
                        }
                        emit(&key, &item.to_text());
                    }
                }
                other => walk(&mut stem.to_owned(), other, dots, emit),
            }
        }
    }
}

fn push_step(key: &mut String, step: impl fmt::Display, dots: bool) {
    // Writing to a string cannot fail.
    let _ = if dots { write!(key, ".{step}") } else { write!(key, "[{step}]") };
}

fn walk(key: &mut String, value: &ParamValue, dots: bool, emit: Emit<'_>) {
    let mut descend = |key: &mut String, step: &dyn fmt::Display, child: &ParamValue| {
        let length = key.len();
        push_step(key, step, dots);
        walk(key, child, dots, emit);
        key.truncate(length);
    };
    match value {
        Null => {}
        List(items) => {
            for (index, item) in items.iter().enumerate() {
                descend(key, &index, item);
            }
        }
        Map(pairs) => {
            for (name, child) in pairs {
                let stem = name.strip_suffix("[]").unwrap_or(name);
                descend(key, &stem, child);
            }
        }
        scalar => emit(key, &scalar.to_text()),
    }
}
