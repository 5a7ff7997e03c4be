//! The JSON form of a config, which is axios's own.
//!
//! Users store it, so a key's meaning never changes: the format only gains keys.

mod error;
mod field;
mod foreign;
mod read;
mod write;

use std::fmt;

use serde::{Deserialize, Deserializer};

use crate::{Config, Error, ParamValue, Result};

impl Config {
    /// Reads axios's JSON form, such as `{"baseURL": "...", "timeout": 5000}`.
    ///
    /// Keys match in any case and with underscores. The text is UTF-8, or UTF-16 with a
    /// byte-order mark. `Config` also implements `Deserialize`, for other formats.
    ///
    /// ```
    /// # use axios_core as axios;
    /// let config = axios::Config::from_json(r#"{"baseURL": "https://api.example.com", "timeout": 5000}"#)?;
    /// assert_eq!(config.get_timeout(), Some(std::time::Duration::from_secs(5)));
    /// # Ok::<(), axios::Error>(())
    /// ```
    ///
    /// # Errors
    /// If it is not JSON, a key is unknown, or a value is bad. The message names the key.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self> {
        let fault = |fault: &str| Error::bad_option("the config", fault);
        let text = crate::message::response::decode_strictly(json.as_ref())
            .ok_or_else(|| fault("it is not UTF-8, nor UTF-16 with a byte-order mark"))?;
        let value = ParamValue::from_json(&text).map_err(|cause| fault(&explain(&text, &cause)))?;
        read::config(value)
    }

    /// Writes the JSON form, **credentials included**, for [`from_json`](Self::from_json) to read.
    ///
    /// # Errors
    /// If an option has no JSON form, as a callback or a stream has none. The adapter is left out.
    pub fn to_json(&self) -> Result<String> {
        self.check()?;
        write::whole(self).map(|value| value.to_json())
    }

    /// The JSON form without secrets, for `Debug` and serialized errors.
    fn redacted(&self) -> ParamValue {
        write::redacted(self)
    }
}

/// Names the usual slips, of which the parser sees only an unexpected character.
fn explain(text: &str, cause: &serde_json::Error) -> String {
    let line = text.split('\n').nth(cause.line().saturating_sub(1)).unwrap_or_default();
    let hint = match line.as_bytes().get(cause.column().saturating_sub(1)..).unwrap_or_default() {
        _ if text.trim().is_empty() => "; it is empty, and a config with nothing set is {}",
        _ if !cause.is_syntax() || cause.to_string().contains("escape") => "",
        [b'/', b'/' | b'*', ..] | [b'#', ..] => "; JSON allows no comments",
        [b'\'', ..] | [0xE2, 0x80, 0x98..=0x9E, ..] => "; JSON's quotes are straight and double",
        _ => "",
    };
    format!("{cause}{hint}")
}

impl<'de> Deserialize<'de> for Config {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        read::config(ParamValue::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

impl fmt::Debug for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Config {}", self.redacted().to_json())
    }
}
