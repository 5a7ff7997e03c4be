//! The axios config keys that this crate does not support. Such a key is accepted only with a value that
//! would have no effect in axios, such as axios's default.

use super::field::Field;
use crate::ParamValue::{self, Bool, List, Map, Null, Number, Text};
use crate::{Error, Result};

const ON_THE_ADAPTER: &str =
    "it holds the settings of connections, which HyperAdapter::builder() has here";

/// Each unsupported key, with the advice that the error gives if its value would have an effect in axios.
pub(super) const KEYS: &[(&str, &str)] = &[
    ("adapter", "it names an adapter other than xhr, http and fetch; give one to adapter()"),
    ("allowedSocketPaths", "it limits socketPath; check get_socket_path() in an interceptor"),
    ("beforeRedirect", "it is a function; use before_redirect()"),
    ("cancelToken", "it is a live object; use cancel_token()"),
    ("env", "it replaces JavaScript's classes; use Multipart, or another adapter()"),
    (
        "family",
        "it picks IPv4 or IPv6; use local_address or address_filter on HyperAdapter::builder()",
    ),
    (
        "fetchOptions",
        "it goes to fetch as it is; use with_credentials(), or an adapter() of your own",
    ),
    ("formDataHeaderPolicy", "it is for Node's FormData; use Multipart"),
    ("http2Options", ON_THE_ADAPTER),
    ("httpAgent", ON_THE_ADAPTER),
    ("httpsAgent", ON_THE_ADAPTER),
    (
        "httpVersion",
        "TLS agrees on it here; use http1_only or http2_prior_knowledge on HyperAdapter::builder()",
    ),
    (
        "insecureHTTPParser",
        "it is for Node's parser; malformed header lines are skipped here anyway",
    ),
    ("lookup", "it is a function; use resolver on HyperAdapter::builder()"),
    ("onDownloadProgress", "it is a function; use on_download_progress()"),
    ("onUploadProgress", "it is a function; use on_upload_progress()"),
    ("parseReviver", "it is a function; parse with json() into a type of your own"),
    ("redact", "it lists names to hide; errors hide every value here"),
    ("signal", "it is a live object; use signal() or abort_signal()"),
    ("transformRequest", "it holds functions other than axios's own; use transform_request()"),
    (
        "transformResponse",
        "it holds functions other than axios's own; use transform_response() or responseType",
    ),
    ("transitional", "it is an object of switches"),
    ("transport", "it is a module of Node's; give an adapter to adapter()"),
];

/// The flags in axios's `transitional` option that are accepted only with their default value. Each entry is
/// the name, the default, and the advice for the error message. The flags in `HARMLESS_SWITCHES` may have any
/// value.
const TRANSITIONAL: &[(&str, bool, &str)] = &[
    (
        "clarifyTimeoutError",
        false,
        "a timeout's code is always ECONNABORTED; tell one by is_timeout()",
    ),
    ("encodeBasicAuthUsername", false, "credentials go as UTF-8; escape the name yourself"),
    ("forcedJSONParsing", true, "for a body that is never parsed, set responseType to \"text\""),
    (
        "legacyInterceptorReqResOrdering",
        true,
        "the last request interceptor runs first; add them in reverse",
    ),
];
const HARMLESS_SWITCHES: [&str; 3] =
    ["advertiseZstdAcceptEncoding", "silentJSONParsing", "validateStatusUndefinedResolves"];

pub(super) fn check(key: &str, advice: &str, field: Field) -> Result<()> {
    if key == "transitional" && matches!(field.value, Map(_)) {
        return check_switches(field);
    }
    if has_no_effect(key, &field.value) { Ok(()) } else { Err(unsupported(&field.path, advice)) }
}

fn has_no_effect(key: &str, value: &ParamValue) -> bool {
    let is_built_in = |name: &ParamValue| matches!(name, Text(name) if ["xhr", "http", "fetch"].contains(&&*name.to_lowercase()));
    match (key, value) {
        (_, Null)
        | ("redact", List(_))
        | ("formDataHeaderPolicy", Text(_))
        | ("insecureHTTPParser", Bool(false)) => true,
        ("adapter", List(names)) => names.iter().any(is_built_in),
        ("adapter", name) => is_built_in(name),
        ("env" | "fetchOptions" | "http2Options", Map(options)) => options.is_empty(),
        ("family", Number(digits)) => digits == "0",
        // `JSON.stringify` writes axios's default transform, a list of one function, as `[null]`.
        ("transformRequest" | "transformResponse", List(steps)) => steps[..] == [Null],
        _ => false,
    }
}

fn check_switches(field: Field) -> Result<()> {
    let known: Vec<_> =
        TRANSITIONAL.iter().map(|(key, ..)| *key).chain(HARMLESS_SWITCHES).collect();
    for (key, field) in field.fields(&known)? {
        let path = field.path.clone();
        let is_on = field.bool()?;
        if let Some((_, default, advice)) = TRANSITIONAL.iter().find(|(name, ..)| *name == key)
            && is_on != *default
        {
            return Err(unsupported(&path, advice));
        }
    }
    Ok(())
}

pub(super) fn unsupported(path: &str, advice: &str) -> Error {
    Error::bad_option(path, format_args!("this option of axios's has no JSON form here: {advice}"))
}
