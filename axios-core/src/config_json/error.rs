//! Serializes an error as JSON, including its config with secrets redacted.

use serde::ser::{Serialize, SerializeMap, Serializer};

use crate::{Config, Error};

/// Serializes the error like axios's `toJSON`, with the keys `message`, `name`, `code`, `status` and
/// `config`.
impl Serialize for Error {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(Some(5))?;
        map.serialize_entry("message", self.message())?;
        map.serialize_entry("name", if self.is_cancel() { "CanceledError" } else { "AxiosError" })?;
        map.serialize_entry("code", self.code())?;
        map.serialize_entry("status", &self.status().map(|status| status.as_u16()))?;
        map.serialize_entry("config", &self.config().map(Config::redacted))?;
        map.end()
    }
}
