//! Reads one value of a JSON config. Errors name the key but never show the value, which may be a secret.

use std::time::Duration;

use crate::ParamValue::{self, Bool, List, Map, Null, Number, Text};
use crate::config::Setting;
use crate::{Error, ErrorKind, Result};

pub(super) struct Field {
    /// The path to the value, such as `proxy.port`.
    pub(super) path: String,
    pub(super) value: ParamValue,
}

fn canonical(key: &str) -> String {
    key.replace('_', "").to_lowercase()
}

/// Returns the known key that `key` is most likely a misspelling of, if any is close.
fn nearest<'a>(key: &str, known: &[&'a str]) -> Option<&'a str> {
    let key = canonical(key);
    let likeness = |name: &str| strsim::jaro_winkler(&key, &canonical(name));
    let is_near = |name: &&str| {
        let typos = strsim::damerau_levenshtein(&key, &canonical(name));
        let is_part = key.len() >= 4 && canonical(name).starts_with(&key);
        typos <= name.len().div_ceil(4) || is_part || likeness(name) >= 0.87
    };
    known.iter().copied().filter(is_near).max_by(|a, b| likeness(a).total_cmp(&likeness(b)))
}

impl Field {
    pub(super) fn expected(&self, what: &str) -> Error {
        let option = if self.path.is_empty() { "the config" } else { &self.path };
        Error::bad_option(option, format_args!("expected {what}"))
    }

    pub(super) fn child(&self, key: &str, value: ParamValue) -> Self {
        let dot = if self.path.is_empty() { "" } else { "." };
        Self { path: format!("{}{dot}{key}", self.path), value }
    }

    /// Converts the field to a setting. `null` removes the default, and any other value is parsed by `read`.
    pub(super) fn setting<T>(self, read: impl FnOnce(Self) -> Result<T>) -> Result<Setting<T>> {
        if self.value == Null { Ok(Setting::Removed) } else { read(self).map(Setting::Set) }
    }

    pub(super) fn pairs(&mut self) -> Result<Vec<(String, ParamValue)>> {
        match &mut self.value {
            Map(pairs) => Ok(std::mem::take(pairs)),
            _ => Err(self.expected("an object")),
        }
    }

    /// Returns an object's fields, with each key converted to its spelling in `known`. An unknown or
    /// duplicate key is an error.
    pub(super) fn fields(mut self, known: &[&'static str]) -> Result<Vec<(&'static str, Self)>> {
        let mut fields: Vec<(&'static str, Self)> = Vec::new();
        for (key, value) in self.pairs()? {
            let wanted = canonical(&key);
            let Some(&name) = known.iter().find(|name| name.eq_ignore_ascii_case(&wanted)) else {
                return Err(self.unknown(&key, known));
            };
            let field = self.child(name, value);
            if fields.iter().any(|(earlier, _)| *earlier == name) {
                return Err(Error::bad_option(&field.path, "it is given twice"));
            }
            fields.push((name, field));
        }
        Ok(fields)
    }

    fn unknown(&self, key: &str, known: &[&str]) -> Error {
        let key: String = key.chars().take(60).collect();
        let advice = match nearest(&key, known) {
            Some(nearest) => format!(": did you mean \"{nearest}\"?"),
            None if self.path.is_empty() => ".".to_owned(),
            None => format!(": the keys there are {}", known.join(", ")),
        };
        let hint = if self.path.is_empty() { " Your own values go under \"custom\"." } else { "" };
        let path = self.child(&key, Null).path;
        let message = format!("unknown config key {path:?}{advice}{hint}");
        Error::new(ErrorKind::BadOption, message)
    }

    pub(super) fn text<T: From<String>>(self) -> Result<T> {
        match self.value {
            Text(text) => Ok(text.into()),
            _ => Err(self.expected("a string")),
        }
    }

    /// Reads either one string or a list of strings.
    pub(super) fn texts(self) -> Result<Vec<String>> {
        match &self.value {
            Null => Ok(Vec::new()),
            List(items) => {
                let item =
                    |value: &ParamValue| Self { path: self.path.clone(), value: value.clone() };
                items.iter().map(|value| item(value).text()).collect()
            }
            _ => self.text().map(|text| vec![text]),
        }
    }

    pub(super) fn bool(self) -> Result<bool> {
        match self.value {
            Bool(value) => Ok(value),
            _ => Err(self.expected("true or false")),
        }
    }

    /// Reads a number. A string of digits is accepted too, since axios accepts it and values from environment
    /// variables are strings.
    fn number<T: std::str::FromStr>(&self) -> Option<T> {
        match &self.value {
            Number(digits) | Text(digits) => digits.trim().parse().ok(),
            _ => None,
        }
    }

    pub(super) fn count<T: std::str::FromStr>(self) -> Result<T> {
        self.number().ok_or_else(|| self.expected("a whole number in range, 0 or more"))
    }

    /// Reads a non-negative limit. `-1` means no limit, for which the argument `none` is returned.
    pub(super) fn limit<T: std::str::FromStr>(self, none: T) -> Result<T> {
        if self.number() == Some(-1) {
            return Ok(none);
        }
        self.number().ok_or_else(|| self.expected("a whole number, or -1 for no limit"))
    }

    pub(super) fn milliseconds(self) -> Result<Duration> {
        if let Some(whole) = self.number() {
            return Ok(Duration::from_millis(whole));
        }
        if let Some(fractional) = self.number::<f64>()
            && let Ok(duration) = Duration::try_from_secs_f64(fractional / 1000.0)
        {
            return Ok(duration);
        }
        Err(self.expected("milliseconds, 0 or more"))
    }

    pub(super) fn one_of<T: Copy>(self, choices: &[(&str, T)]) -> Result<T> {
        if let Text(text) = &self.value {
            for (name, value) in choices {
                if canonical(name) == canonical(text) {
                    return Ok(*value);
                }
            }
        }
        let names: Vec<_> = choices.iter().map(|(name, _)| *name).collect();
        Err(self.expected(&format!("one of {}", names.join(", "))))
    }
}
