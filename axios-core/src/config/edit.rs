//! The internal operations that config setters are built from.

use std::sync::Arc;

use http::header::AUTHORIZATION;

use super::{Config, Options, Setting, headers};
use crate::{Body, Error, ParamValue, Params, Result};

impl Config {
    #[inline]
    pub(crate) fn call(method: http::Method, url: &str) -> Self {
        Self { method: Some(method), url: Some(url.into()), ..Self::new() }
    }

    pub(crate) fn options(&mut self) -> &mut Options {
        Arc::make_mut(self.own.get_or_insert_default())
    }

    pub(crate) fn edit(mut self, change: impl FnOnce(&mut Options)) -> Self {
        change(self.options());
        self
    }

    /// Applies a change that can fail. The first error is stored, and returned when the config is used.
    pub(crate) fn try_edit(mut self, change: impl FnOnce(&mut Self) -> Result<()>) -> Self {
        if let Err(error) = change(&mut self) {
            self.error.get_or_insert(error);
        }
        self
    }

    pub(crate) fn set<T>(self, option: fn(&mut Options) -> &mut Setting<T>, value: T) -> Self {
        self.edit(|options| *option(options) = Setting::Set(value))
    }

    pub(crate) fn put(
        self,
        option: fn(&mut Options) -> &mut Params,
        name: String,
        value: Result<ParamValue>,
    ) -> Self {
        self.try_edit(|config| {
            let value = value?;
            option(config.options()).set(name, value);
            Ok(())
        })
    }

    pub(crate) fn put_body(self, body: Result<Body>) -> Self {
        self.try_edit(|config| {
            config.data = body?;
            Ok(())
        })
    }

    pub(crate) fn put_header(
        &mut self,
        method: Option<http::Method>,
        name: http::HeaderName,
        value: Option<http::HeaderValue>,
    ) -> Result<()> {
        if name == AUTHORIZATION {
            self.options().override_layers(method.as_ref());
        }
        let headers = &mut self.options().headers;
        headers.check_size()?;
        let layer = if method.is_some() { headers.scope(method) } else { &mut headers.direct };
        layer.insert(name, value);
        Ok(())
    }

    /// Sets a header for all methods, like axios's `headers.common`. A per-method header takes precedence.
    pub(crate) fn put_common_header(
        &mut self,
        name: http::HeaderName,
        value: http::HeaderValue,
    ) -> Result<()> {
        if name == AUTHORIZATION {
            self.options().override_layers(None);
        }
        let headers = &mut self.options().headers;
        headers.check_size()?;
        headers.scope(None).insert(name, Some(value));
        Ok(())
    }

    pub(crate) fn add_header(
        &mut self,
        name: http::HeaderName,
        value: http::HeaderValue,
    ) -> Result<()> {
        let direct = &mut self.options().headers.direct;
        let has_value = matches!(direct.get(&name), Some(Some(_)));
        if !has_value {
            return self.put_header(None, name, Some(value));
        }
        direct.append(name, Some(value));
        Ok(())
    }

    pub(crate) fn put_headers(&mut self, map: &http::HeaderMap) -> Result<()> {
        if map.contains_key(AUTHORIZATION) {
            self.options().override_layers(None);
        }
        let headers = &mut self.options().headers;
        for name in map.keys() {
            headers.check_size()?;
            headers.direct.remove(name);
            for value in map.get_all(name) {
                headers.direct.append(name, Some(headers::value(name, value)?));
            }
        }
        Ok(())
    }
}

pub(crate) fn bearer(token: &str) -> Result<http::HeaderValue> {
    let mut value = headers::value("authorization", format!("Bearer {}", token.trim_ascii()))?;
    value.set_sensitive(true);
    Ok(value)
}

pub(crate) fn parse_method(name: &str) -> Result<http::Method> {
    name.trim().to_ascii_uppercase().parse().map_err(|_| {
        Error::bad_option("method", format_args!("\"{}\" is not a method", name.escape_default()))
    })
}
