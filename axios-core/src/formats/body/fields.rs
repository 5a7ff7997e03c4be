//! Bodies that keep the fields they were encoded from, so that they can be re-encoded for a config's
//! `Content-Type` or `form_format`.

use std::sync::Arc;

use super::{Body, FORM, Kind, Multipart};
use crate::{Indexes, MaybeSend, MaybeSync, ParamValue, Params, ParamsFormat, Result};

/// The data that a body was encoded from. This is a trait instead of an enum so that a program links only the
/// encoders that it uses.
pub(crate) trait Fields {
    /// Re-encodes the body for a `Content-Type` and a `form_format`. Returns `None` if the body needs no
    /// change.
    fn encode_as(&self, media_type: &str, format: Option<&ParamsFormat>) -> Result<Option<Body>>;

    /// Returns the value for `data` in a JSON config, or `None` to derive that value from the body's bytes.
    fn config_data(&self, _format: Option<&ParamsFormat>) -> Option<ParamValue> {
        None
    }
}

/// The `data` value of a JSON config. The `Content-Type` header decides how it is encoded.
impl Fields for ParamValue {
    fn encode_as(&self, media_type: &str, format: Option<&ParamsFormat>) -> Result<Option<Body>> {
        encode_data(self, media_type, format).map(Some)
    }

    fn config_data(&self, _: Option<&ParamsFormat>) -> Option<ParamValue> {
        Some(self.clone())
    }
}

/// The fields of a URL-encoded form.
impl Fields for Params {
    fn encode_as(&self, _: &str, format: Option<&ParamsFormat>) -> Result<Option<Body>> {
        Ok(format.is_some().then(|| Body::of_form(self, format)))
    }

    fn config_data(&self, format: Option<&ParamsFormat>) -> Option<ParamValue> {
        Body::of_form(self, format).to_config_data(None)
    }
}

impl Fields for Multipart {
    fn encode_as(&self, _: &str, format: Option<&ParamsFormat>) -> Result<Option<Body>> {
        Ok(format.is_some().then(|| self.clone().encode(format)))
    }
}

impl Body {
    pub(super) fn made_from(self, fields: impl Fields + MaybeSend + MaybeSync + 'static) -> Self {
        Self { fields: Some(Arc::new(fields)), ..self }
    }

    pub(crate) fn of_form(fields: &Params, format: Option<&ParamsFormat>) -> Self {
        let default = ParamsFormat::nested(Indexes::Brackets);
        Self::of(format.unwrap_or(&default).form(fields), Kind::Form)
    }

    /// Creates a body from the `data` of a JSON config. Until the request is built, the body's bytes are
    /// `data` encoded for `media_type` and `format`. If `media_type` is multipart, those bytes are JSON
    /// instead, since an encoded multipart form is streamed and not held in memory.
    pub(crate) fn from_config_data(
        data: ParamValue,
        media_type: &str,
        format: Option<&ParamsFormat>,
    ) -> Self {
        match data {
            ParamValue::Null => Self::empty(),
            ParamValue::Text(text) => Self::of(text, Kind::ConfigText),
            value => {
                let form =
                    if media_type == FORM { encode_data(&value, FORM, format).ok() } else { None };
                form.unwrap_or_else(|| Self::of(value.to_json(), Kind::Json)).made_from(value)
            }
        }
    }

    /// Returns the body to send, re-encoded if necessary for the request's `Content-Type` and `form_format`.
    pub(crate) fn encoded_as(
        &self,
        media_type: impl FnOnce() -> String,
        format: Option<&ParamsFormat>,
    ) -> Result<Self> {
        let Some(fields) = &self.fields else { return Ok(self.clone()) };
        Ok(fields.encode_as(&media_type(), format)?.unwrap_or_else(|| self.clone()))
    }

    /// Returns the `data` value that represents this body in a JSON config, or `None` if there is no
    /// equivalent.
    pub(crate) fn to_config_data(&self, format: Option<&ParamsFormat>) -> Option<ParamValue> {
        if let Some(data) = self.fields.as_ref().and_then(|fields| fields.config_data(format)) {
            return Some(data);
        }
        let text = str::from_utf8(self.as_bytes()?).ok()?;
        match self.kind {
            Kind::ConfigText | Kind::Form => Some(ParamValue::Text(text.to_owned())),
            Kind::Json => ParamValue::from_json(text).ok().filter(|data| !data.is_scalar()),
            Kind::Binary | Kind::Text => None,
        }
    }
}

fn encode_data(data: &ParamValue, media_type: &str, format: Option<&ParamsFormat>) -> Result<Body> {
    let fields = || Params::from_value("data", data.clone());
    Ok(match media_type {
        FORM => Body::of_form(&fields()?, format),
        _ if media_type.starts_with("multipart/") => {
            Multipart::new().params(fields()?).encode(format)
        }
        _ => Body::of(data.to_json(), Kind::Json),
    })
}
