//! `data` from a JSON config, whose encoding the `Content-Type` header decides.

use std::any::Any;

use bytes::Bytes;

use super::{Body, ByteStream, FORM, Kind, Multipart, Source};
use crate::{ParamValue, Params, Result};

struct ConfigData(ParamValue);

impl Source for ConfigData {
    fn measure(&self) -> Result<Option<u64>> {
        Ok(None)
    }

    fn can_open(&self) -> bool {
        true
    }

    fn open(&self) -> ByteStream {
        self.0.to_json().into()
    }

    fn identify(&self, key: &mut Vec<Bytes>) -> bool {
        key.push(self.0.to_json().into());
        true
    }

    fn encoded_as(&self, media_type: &str) -> Result<Option<Body>> {
        let fields = || Params::from_value("data", self.0.clone());
        let body = match media_type {
            FORM => Body::of(fields()?.to_form(), Kind::Form),
            _ if media_type.starts_with("multipart/") => Multipart::new().params(&fields()?).into(),
            _ => Body::of(self.0.to_json(), Kind::Json),
        };
        Ok(Some(body))
    }
}

impl Body {
    pub(crate) fn from_config_data(data: ParamValue) -> Self {
        match data {
            ParamValue::Null => Self::empty(),
            ParamValue::Text(text) => Self::of(text, Kind::ConfigText),
            value => Self::from_source(ConfigData(value)),
        }
    }

    /// The `data` that a JSON config would hold for this body, if any means the same.
    pub(crate) fn to_config_data(&self) -> Option<ParamValue> {
        if let Some(source) = self.source() {
            let data = (source as &dyn Any).downcast_ref::<ConfigData>()?;
            return Some(data.0.clone());
        }
        let text = str::from_utf8(self.as_bytes()?).ok()?;
        match self.kind {
            Kind::ConfigText | Kind::Form => Some(ParamValue::Text(text.to_owned())),
            Kind::Json => ParamValue::from_json(text).ok().filter(|data| !data.is_scalar()),
            Kind::Binary | Kind::Text => None,
        }
    }
}
