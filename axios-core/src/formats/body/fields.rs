//! Bodies that were made from named values, which a config may want encoded in another way.

use std::sync::Arc;

use super::{Body, FORM, Kind, Multipart};
use crate::{Indexes, MaybeSend, MaybeSync, ParamValue, Params, ParamsFormat, Result};

/// What a body was encoded from. As a trait, it lets a program link only the kinds that it makes.
pub(crate) trait Fields {
    /// The body under a `Content-Type` and a config's format for forms, unless it stays as it is.
    fn encode_as(&self, media_type: &str, format: Option<&ParamsFormat>) -> Result<Option<Body>>;

    /// The `data` of a JSON config, unless the body's bytes are to say.
    fn config_data(&self, _format: Option<&ParamsFormat>) -> Option<ParamValue> {
        None
    }
}

/// `data` from a JSON config, whose encoding the `Content-Type` header decides.
impl Fields for ParamValue {
    fn encode_as(&self, media_type: &str, format: Option<&ParamsFormat>) -> Result<Option<Body>> {
        encode_data(self, media_type, format).map(Some)
    }

    fn config_data(&self, _: Option<&ParamsFormat>) -> Option<ParamValue> {
        Some(self.clone())
    }
}

/// A URL-encoded form.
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
        let usual = ParamsFormat::nested(Indexes::Brackets);
        Self::of(format.unwrap_or(&usual).form(fields), Kind::Form)
    }

    /// Until it is sent, it reads as it would under this type and format. A multipart form has no
    /// bytes to read, so that reads as JSON.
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

    /// What to send under a `Content-Type`, and the config's format for forms if it has one.
    pub(crate) fn encoded_as(
        &self,
        media_type: impl FnOnce() -> String,
        format: Option<&ParamsFormat>,
    ) -> Result<Self> {
        let Some(fields) = &self.fields else { return Ok(self.clone()) };
        Ok(fields.encode_as(&media_type(), format)?.unwrap_or_else(|| self.clone()))
    }

    /// The `data` that a JSON config would hold for this body, if any means the same.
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
