//! Serializes entries as HAR 1.2. Data that HAR has no field for is written to custom fields, which start
//! with `_`.

use axios_core::{HeaderMap, Value, json};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use time::OffsetDateTime;
use time::format_description::well_known::Rfc3339;

use crate::cassette::entry::{
    ERROR_KINDS, Entry, HarRequest, HarResponse, OWN_START, Outcome, PostData,
    has_non_utf8_charset, header_text,
};
use crate::request::pairs;

/// Returns the text of the file before the first entry.
pub(super) fn start() -> String {
    let version = env!("CARGO_PKG_VERSION");
    format!("{OWN_START}, \"version\": \"{version}\"}},\n    \"entries\": [\n")
}

/// Serializes an entry, indented for its position in the file.
pub(super) fn entry(entry: &Entry) -> String {
    let started = entry.started.map_or(OffsetDateTime::UNIX_EPOCH, OffsetDateTime::from);
    let started = started.replace_millisecond(started.millisecond()).unwrap_or(started);
    let time = entry.time.as_millis() as u64;
    let no_response = HarResponse {
        status: 0,
        reason: String::new(),
        version: Default::default(),
        headers: HeaderMap::new(),
        body: None,
        is_encoded: false,
    };
    let response = entry.response.as_ref().unwrap_or(&no_response);
    let version = format!("{:?}", response.version);
    let written = json!({
        "startedDateTime": started.format(&Rfc3339).unwrap_or_default(),
        "time": time,
        "request": request_json(&entry.request, &version),
        "response": response_json(response, &entry.outcome, &version),
        "cache": {},
        "timings": {"send": 0, "wait": time, "receive": 0},
    });
    let indent = "      ";
    format!("{indent}{written:#}").replace('\n', &format!("\n{indent}"))
}

fn named(pairs: impl IntoIterator<Item = (String, String)>) -> Value {
    pairs.into_iter().map(|(name, value)| json!({"name": name, "value": value})).collect()
}

fn headers(headers: &HeaderMap) -> Value {
    let text = |value: &[u8]| String::from_utf8_lossy(value).into_owned();
    let mut pairs: Vec<_> =
        headers.iter().map(|(name, value)| (name.to_string(), text(value.as_bytes()))).collect();
    pairs.sort_by(|a, b| a.0.cmp(&b.0));
    named(pairs)
}

/// Serializes a body as text if that is lossless. Otherwise uses base64, and sets the field named `flag` to
/// `"base64"`.
fn content(headers: &HeaderMap, body: &[u8], flag: &str) -> Value {
    let kind = header_text(headers, "content-type");
    match str::from_utf8(body) {
        Ok(text) if !has_non_utf8_charset(headers, body) && !text.contains('\0') => {
            json!({"mimeType": kind, "text": text})
        }
        _ => json!({"mimeType": kind, "text": BASE64_STANDARD.encode(body), flag: "base64"}),
    }
}

fn request_json(request: &HarRequest, version: &str) -> Value {
    let query = request.url.split_once('?').map_or("", |(_, query)| query);
    let mut written = json!({
        "method": request.method.as_str(),
        "url": request.url,
        "httpVersion": version,
        "cookies": [],
        "headers": headers(&request.headers),
        "queryString": named(pairs(query)),
        "headersSize": -1,
        "bodySize": 0,
    });
    if let PostData::Bytes(body) = &request.body
        && !body.is_empty()
    {
        written["postData"] = content(&request.headers, body, "_encoding");
        written["bodySize"] = body.len().into();
    }
    written
}

fn response_json(response: &HarResponse, outcome: &Outcome, version: &str) -> Value {
    let body = response.body.as_deref().unwrap_or_default();
    let mut written = json!({
        "status": response.status,
        "statusText": response.reason,
        "httpVersion": version,
        "cookies": [],
        "headers": headers(&response.headers),
        "content": content(&response.headers, body, "encoding"),
        "redirectURL": header_text(&response.headers, "location"),
        "headersSize": -1,
        "bodySize": -1,
    });
    written["content"]["size"] = body.len().into();
    if response.is_encoded {
        written["content"]["_encoded"] = true.into();
    }
    match outcome {
        Outcome::Whole => {}
        Outcome::Unfinished => {
            written["_error"] = "the call ended before the response did".into();
            written["_errorKind"] = "unfinished".into();
        }
        Outcome::Failed(failure) => {
            let known = ERROR_KINDS.iter().find(|(_, kind)| *kind == failure.kind);
            let kind = known.map_or("network", |(name, _)| name);
            written["_error"] = failure.message.as_str().into();
            written["_errorKind"] = kind.into();
            written["_sent"] = failure.was_sent.into();
            written["_connecting"] = failure.while_connecting.into();
            if failure.is_permanent {
                written["_permanent"] = true.into();
            }
        }
    }
    written
}
