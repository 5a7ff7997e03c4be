//! Reads and writes a config as JSON, in the format that axios uses.
//!
//! Users store these files, so the meaning of a key never changes. The format only gains new keys.

mod error;
mod field;
mod foreign;
mod read;
mod write;

use std::fmt;

use serde::{Deserialize, Deserializer};

use crate::{Config, Error, ParamValue, Result};

impl Config {
    /// Parses a config in axios's JSON format, such as `{"baseURL": "...", "timeout": 5000}`.
    ///
    /// Keys are matched ignoring case and underscores, so `base_url` means `baseURL`. The input must be
    /// UTF-8, or UTF-16 with a byte-order mark. Numbers keep all their digits.
    ///
    /// `Config` also implements `Deserialize`, for other formats. `Deserialize` reads a decimal number as an
    /// `f64`.
    ///
    /// ```
    /// # use axios_core as axios;
    /// let config = axios::Config::from_json(r#"{"baseURL": "https://api.example.com", "timeout": 5000}"#)?;
    /// assert_eq!(config.get_timeout(), Some(std::time::Duration::from_secs(5)));
    /// # Ok::<(), axios::Error>(())
    /// ```
    ///
    /// # Errors
    /// Fails if the input is not JSON, a key is unknown, or a value is invalid. The message names the key.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self> {
        let invalid = |reason: &str| Error::bad_option("the config", reason);
        let text = crate::message::response::decode_strictly(json.as_ref())
            .ok_or_else(|| invalid("it is not UTF-8, nor UTF-16 with a byte-order mark"))?;
        let value = ParamValue::from_json(&text)
            .map_err(|cause| invalid(&describe_syntax_error(&text, &cause)))?;
        read::config(value)
    }

    /// Serializes the config as JSON that [`from_json`](Self::from_json) can read, **including credentials**.
    ///
    /// # Errors
    /// Fails if an option cannot be represented in JSON, such as a callback or a stream. The adapter is
    /// omitted without an error.
    pub fn to_json(&self) -> Result<String> {
        self.check()?;
        write::whole(self).map(|value| value.to_json())
    }

    /// Returns the config as JSON with secrets hidden, for `Debug` output and serialized errors.
    fn redacted(&self) -> ParamValue {
        write::redacted(self)
    }
}

/// Describes a JSON syntax error. Adds a hint for common mistakes, such as comments or single quotes, which
/// the parser reports only as an unexpected character.
fn describe_syntax_error(text: &str, cause: &serde_json::Error) -> String {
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
