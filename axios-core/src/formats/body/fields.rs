//! Bodies that were made from named values, which a config may want encoded in another way.

use std::sync::Arc;

use super::{Body, FORM, Kind, Multipart};
use crate::{Indexes, ParamValue, Params, ParamsFormat, Result};

/// What a body was encoded from.
pub(crate) enum Fields {
    /// `data` from a JSON config, whose encoding the `Content-Type` header decides.
    Data(ParamValue),
    Form(Params),
    Multipart(Multipart),
}

impl Body {
    pub(super) fn made_from(self, fields: Fields) -> Self {
        Self { fields: Some(Arc::new(fields)), ..self }
    }

    pub(super) fn of_form(fields: &Params, format: Option<&ParamsFormat>) -> Self {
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
                form.unwrap_or_else(|| Self::of(value.to_json(), Kind::Json))
                    .made_from(Fields::Data(value))
            }
        }
    }

    /// What to send under a `Content-Type`, and the config's format for forms if it has one.
    pub(crate) fn encoded_as(
        &self,
        media_type: impl FnOnce() -> String,
        format: Option<&ParamsFormat>,
    ) -> Result<Self> {
        match (self.fields.as_deref(), format) {
            (Some(Fields::Data(data)), _) => encode_data(data, &media_type(), format),
            (Some(Fields::Form(fields)), Some(_)) => Ok(Self::of_form(fields, format)),
            (Some(Fields::Multipart(form)), Some(_)) => Ok(form.clone().encode(format)),
            _ => Ok(self.clone()),
        }
    }

    /// The `data` that a JSON config would hold for this body, if any means the same.
    pub(crate) fn to_config_data(&self, format: Option<&ParamsFormat>) -> Option<ParamValue> {
        match self.fields.as_deref() {
            Some(Fields::Data(data)) => return Some(data.clone()),
            Some(Fields::Form(fields)) => {
                return Self::of_form(fields, format).to_config_data(None);
            }
            _ => {}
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
