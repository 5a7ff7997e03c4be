//! Typed JSON, with errors that say where and never quote the body.

use std::fmt::Display;

use serde::Deserialize;

use crate::{Error, ErrorKind, Result};

/// Parses `json`, which an error calls `what`. Nothing at all reads as `null`.
pub(crate) fn parse_json<'a, T: Deserialize<'a>>(json: &'a [u8], what: &dyn Display) -> Result<T> {
    let empty = json.trim_ascii_start().is_empty();
    let json = if empty { b"null" } else { json };
    serde_json::from_slice(json).map_err(|fault| {
        // Tracking the path slows parsing, so it is done only to explain a failure.
        let mut again = serde_json::Deserializer::from_slice(json);
        let tracked = serde_path_to_error::deserialize::<_, T>(&mut again);
        explain(what, empty, tracked.err().map(|error| error.path().to_string()), &fault)
    })
}

fn explain(
    what: &dyn Display,
    empty: bool,
    path: Option<String>,
    fault: &serde_json::Error,
) -> Error {
    let cause = without_value(&fault.to_string());
    let message = match path.filter(|path| path != ".") {
        _ if empty => format!("{what} is empty: read it as () or an Option"),
        _ if !fault.is_data() => format!("{what} is not valid JSON: {cause}"),
        Some(path) => format!("{what} does not fit the type at {path}: {cause}"),
        None => format!("{what} does not fit the type: {cause}"),
    };
    Error::new(ErrorKind::Decode, message)
}

/// serde quotes the value that it could not take, and that may be a secret.
fn without_value(message: &str) -> String {
    let quotes_value = ["invalid type", "invalid value", "unknown variant"]
        .iter()
        .any(|it| message.starts_with(it));
    match (message.find(['"', '`']), message.rfind(", expected ")) {
        (Some(start), Some(end)) if quotes_value && start < end => {
            format!("{}{}", message[..start].trim_end(), &message[end..])
        }
        _ => message.to_owned(),
    }
}
