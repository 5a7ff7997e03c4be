//! The headers that are set in a client's defaults, or on a request.
//!
//! As in axios, they are stored in header layers, which are unrelated to middleware layers. In rising order
//! of precedence, these are: common headers, per-method headers, and headers that are set directly.

use std::fmt::Display;

use http::{HeaderMap, HeaderName, HeaderValue, Method};

use crate::{Error, Result};

/// One group of headers: common, per-method or direct. A value of `None` removes the header from the groups
/// with lower precedence.
pub(crate) type Layer = HeaderMap<Option<HeaderValue>>;

#[derive(Clone, Default)]
pub(crate) struct Headers {
    /// The per-method headers, and the common headers under the key `None`.
    pub(crate) scoped: Vec<(Option<Method>, Layer)>,
    pub(crate) direct: Layer,
    /// True if all inherited headers are dropped, as with `"headers": null` in JSON.
    pub(crate) cleared: bool,
}

/// The most header names that a config may hold. This is far above any server's limit, and low enough that
/// merging configs cannot reach the size at which `HeaderMap` panics.
const MAX_HEADER_NAMES: usize = 10_000;

impl Headers {
    pub(crate) fn is_empty(&self) -> bool {
        self.scoped.is_empty() && self.direct.is_empty() && !self.cleared
    }

    pub(crate) fn check_size(&self) -> Result<()> {
        let scoped: usize = self.scoped.iter().map(|(_, layer)| layer.keys_len()).sum();
        if scoped + self.direct.keys_len() > MAX_HEADER_NAMES {
            return Err(Error::bad_option(
                "headers",
                format_args!("more than {MAX_HEADER_NAMES} names"),
            ));
        }
        Ok(())
    }

    pub(crate) fn scope(&mut self, method: Option<Method>) -> &mut Layer {
        let at = match self.scoped.iter().position(|(scope, _)| *scope == method) {
            Some(at) => at,
            None => {
                self.scoped.push((method, Layer::default()));
                self.scoped.len() - 1
            }
        };
        &mut self.scoped[at].1
    }

    fn find(&self, method: Option<&Method>) -> Option<&Layer> {
        self.scoped.iter().find(|(scope, _)| scope.as_ref() == method).map(|(_, layer)| layer)
    }

    pub(crate) fn has_layer_for(&self, method: &Method) -> bool {
        self.find(Some(method)).is_some()
    }

    /// Returns the groups of headers that apply to `method`, from lowest to highest precedence: common,
    /// per-method and direct.
    fn layers(&self, method: Option<&Method>) -> impl Iterator<Item = &Layer> {
        let of_method = method.and_then(|method| self.find(Some(method)));
        self.find(None).into_iter().chain(of_method).chain([&self.direct])
    }

    /// Returns true if these headers set or remove `name` for `method`.
    pub(crate) fn names(&self, name: &HeaderName, method: Option<&Method>) -> bool {
        self.layers(method).any(|layer| layer.contains_key(name))
    }

    /// Returns the methods for which the header `name` is set or removed. `None` means all methods.
    pub(crate) fn scopes_of(&self, name: &HeaderName) -> impl Iterator<Item = Option<&Method>> {
        let scoped = self.scoped.iter().map(|(method, layer)| (method.as_ref(), layer));
        let layers = scoped.chain([(None, &self.direct)]);
        layers.filter(move |(_, layer)| layer.contains_key(name)).map(|(method, _)| method)
    }

    /// Writes the headers for `method` into `out`, replacing existing values. A header for which `keep`
    /// returns false is removed instead.
    pub(crate) fn apply(
        &self,
        method: &Method,
        out: &mut HeaderMap,
        keep: &dyn Fn(&HeaderName, &HeaderValue) -> bool,
    ) {
        for layer in self.layers(Some(method)) {
            let mut previous = None;
            for (name, value) in layer {
                let repeated = previous == Some(name);
                previous = Some(name);
                if let Some(value) = value
                    && keep(name, value)
                {
                    if repeated {
                        out.append(name, value.clone());
                    } else {
                        out.insert(name, value.clone());
                    }
                } else {
                    out.remove(name);
                }
            }
        }
    }

    pub(crate) fn forget(&mut self, name: &HeaderName) {
        self.direct.remove(name);
        for (_, layer) in &mut self.scoped {
            layer.remove(name);
        }
    }

    /// Merges `upper` into these headers. A header in `upper` always wins, even if it is a common header
    /// there and a per-method or direct header here.
    pub(crate) fn absorb(&mut self, upper: &Self) {
        if upper.cleared {
            self.clone_from(upper);
            return;
        }
        if let Some(common) = upper.find(None) {
            for name in common.keys() {
                self.forget(name);
            }
            copy(common, common.keys(), self.scope(None));
        }
        for (method, layer) in upper.scoped.iter().filter(|(method, _)| method.is_some()) {
            // A header in `self.direct` would override `upper`'s per-method header of the same name. So move
            // it to the common headers, which have the lowest precedence.
            for name in layer.keys() {
                if self.direct.contains_key(name) {
                    let mut moved = Layer::default();
                    copy(&self.direct, [name], &mut moved);
                    self.forget(name);
                    copy(&moved, [name], self.scope(None));
                }
            }
            copy(layer, layer.keys(), self.scope(method.clone()));
        }
        copy(&upper.direct, upper.direct.keys(), &mut self.direct);
    }
}

fn copy<'a>(from: &Layer, names: impl IntoIterator<Item = &'a HeaderName>, to: &mut Layer) {
    for name in names {
        to.remove(name);
        for value in from.get_all(name) {
            to.append(name, value.clone());
        }
    }
}

pub(crate) fn name(name: impl AsRef<str>) -> Result<HeaderName> {
    let name = name.as_ref();
    HeaderName::try_from(name.trim_matches([' ', '\t'])).map_err(|_| {
        // Users often pass a whole "Name: value" line by mistake. Hide the value, which may be a secret.
        let shown = name.split([':', '=']).next().unwrap_or_default().escape_default();
        Error::bad_option("headers", format_args!("\"{shown}\" holds a character that no name may"))
    })
}

pub(crate) fn value(name: impl Display, value: impl super::IntoHeaderValue) -> Result<HeaderValue> {
    let invalid_value = || {
        let reason = "it holds a line break or another control character";
        Error::bad_option(&format!("the header {name}"), reason)
    };
    let value = value.into_header_value().ok_or_else(invalid_value)?;
    let trimmed = value.as_bytes().trim_ascii();
    if trimmed.len() == value.len() {
        return Ok(value);
    }
    let mut shorter = HeaderValue::from_bytes(trimmed).map_err(|_| invalid_value())?;
    shorter.set_sensitive(value.is_sensitive());
    Ok(shorter)
}
