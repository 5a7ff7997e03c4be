//! Parses HAR files, tolerating the ways in which browsers and proxies deviate from the specification.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, SystemTime};

use axios_core::__private::parse_leniently;
use axios_core::header::{CONTENT_TYPE, LOCATION};
use axios_core::http::Version;
use axios_core::{
    Bytes, Error, ErrorKind, HeaderMap, HeaderName, HeaderValue, Method, Result, Value,
};
use time::OffsetDateTime;
use time::format_description::well_known::Iso8601;

use super::content::{self, Form};
use super::entry::{
    ERROR_KINDS, Entry, Failure, HarRequest, HarResponse, OWN_END, OWN_ENTRY_END, OWN_START,
    Outcome, Part, PostData, has_non_utf8_charset, header_text, is_text_type,
};

/// An error message: the JSON path of an invalid field within a HAR entry, then what is wrong with it.
type EntryError = String;

/// Returns the file's entries (each a request and its response), ordered by start time. Also returns an error
/// message for each entry that has no valid URL or method.
pub(super) fn entries(
    har: &[u8],
    name: &str,
    folder: Option<&Path>,
) -> Result<(Vec<Entry>, Vec<String>)> {
    let invalid = |error: String| {
        Error::new(ErrorKind::BadOption, format!("{name} is not valid HAR: {error}"))
    };
    let text = text_of(har).map_err(invalid)?;
    let file: Value = match serde_json::from_str(&text) {
        Ok(file) => file,
        Err(error) => {
            let recovered = parse_leniently(&text).or_else(|| complete_entries(&text));
            recovered.ok_or_else(|| invalid(error.to_string()))?
        }
    };
    let listed = file["log"]["entries"]
        .as_array()
        .ok_or_else(|| invalid("log.entries is not a list".to_owned()))?;
    let mut entries = Vec::new();
    let mut errors = Vec::new();
    for (number, listed) in listed.iter().enumerate() {
        match entry(number, listed, folder) {
            Ok(entry) => entries.extend(entry),
            Err(error) => errors.push(invalid(format!("log.entries[{number}].{error}"))),
        }
    }
    if entries.is_empty() && !errors.is_empty() {
        return Err(errors.remove(0));
    }
    if entries.iter().all(|entry| entry.started.is_some()) {
        entries.sort_by_key(|entry| entry.started);
    }
    Ok((entries, errors.iter().map(ToString::to_string).collect()))
}

/// Recovers the complete entries of a recording whose process was killed in the middle of a write.
fn complete_entries(text: &str) -> Option<Value> {
    let end = text
        .rfind(OWN_ENTRY_END)
        .filter(|_| text.starts_with(OWN_START) && !text.ends_with(OWN_END))?;
    serde_json::from_str(&[&text[..end], OWN_ENTRY_END, OWN_END].concat()).ok()
}

fn text_of(har: &[u8]) -> Result<Cow<'_, str>, String> {
    let utf16 = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        let (pairs, _) = rest.as_chunks();
        let units: Vec<u16> = pairs.iter().copied().map(unit).collect();
        String::from_utf16_lossy(&units).into()
    };
    match har {
        [0xFF, 0xFE, rest @ ..] => Ok(utf16(rest, u16::from_le_bytes)),
        [0xFE, 0xFF, rest @ ..] => Ok(utf16(rest, u16::from_be_bytes)),
        // A recording that was killed during a write may end in the middle of a UTF-8 character.
        own if own.starts_with(OWN_START.as_bytes()) && !own.trim_ascii_end().ends_with(b"}") => {
            Ok(String::from_utf8_lossy(own))
        }
        [0xEF, 0xBB, 0xBF, rest @ ..] | rest => {
            str::from_utf8(rest).map(Cow::from).map_err(|error| error.to_string())
        }
    }
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

fn number(value: &Value) -> Option<i64> {
    value.as_f64().map(|number| number as i64).or_else(|| text(value).parse().ok())
}

/// Parses one entry. Returns `None` for one that is not replayed: a WebSocket, a CONNECT tunnel or a
/// `data:` URL.
fn entry(index: usize, entry: &Value, folder: Option<&Path>) -> Result<Option<Entry>, EntryError> {
    let request = &entry["request"];
    let response = &entry["response"];
    let url = request["url"]
        .as_str()
        .filter(|url| url.contains(':'))
        .ok_or("request.url is not an absolute URL")?;
    let method = text(&request["method"]).to_ascii_uppercase();
    let method = method.parse().map_err(|_| "request.method is not a method")?;
    let status = if response.is_null() { Some(0) } else { number(&response["status"]) };
    if !is_http(url) || method == Method::CONNECT || status == Some(101) {
        return Ok(None);
    }
    let millis = number(&entry["time"]).unwrap_or(0).clamp(0, u32::MAX.into());
    let headers = headers(request, &request["postData"]["mimeType"]);
    let body = read_post_data(request, &headers, folder);
    let parsed = body.clone().and_then(|_| match status {
        Some(-1 | 0) => Ok((None, outcome(response, 0))),
        Some(status @ 100..=999) => {
            let read = read_response(response, status as u16, &method, folder)?;
            Ok((Some(read), outcome(response, status)))
        }
        _ => Err("response.status is not a status".to_owned()),
    });
    let (response, outcome) = parsed.unwrap_or_else(|error| (None, unreadable(index, &error)));
    let body = body.unwrap_or(PostData::NotSaved);
    Ok(Some(Entry {
        number: index,
        started: parse_date(text(&entry["startedDateTime"])),
        time: Duration::from_millis(millis.unsigned_abs()),
        request: HarRequest { method, url: url.to_owned(), headers, body },
        response,
        outcome,
    }))
}

/// Returns the outcome for an invalid entry, so that only the call that matches the entry fails.
fn unreadable(index: usize, error: &str) -> Outcome {
    Outcome::Failed(Failure {
        kind: ErrorKind::BadOption,
        message: format!("the cassette is not valid HAR: log.entries[{index}].{error}"),
        was_sent: false,
        while_connecting: false,
        is_permanent: false,
    })
}

fn is_http(url: &str) -> bool {
    let Some((scheme, _)) = url.split_once("://") else { return false };
    scheme.eq_ignore_ascii_case("http") || scheme.eq_ignore_ascii_case("https")
}

fn parse_date(text: &str) -> Option<SystemTime> {
    let date = OffsetDateTime::parse(text, &Iso8601::PARSING).ok()?;
    let millis = u64::try_from(date.unix_timestamp_nanos() / 1_000_000).ok()?;
    SystemTime::UNIX_EPOCH.checked_add(Duration::from_millis(millis))
}

fn outcome(response: &Value, status: i64) -> Outcome {
    let own_kind = response["_errorKind"].as_str();
    if own_kind == Some("unfinished") {
        return Outcome::Unfinished;
    }
    // In a HAR file from another tool, ignore a recorded error if the response has a status. Chrome records
    // an error even when a page simply stopped reading the response.
    if status > 0 && own_kind.is_none() {
        return Outcome::Whole;
    }
    let message = ["_error", "_failureText"].into_iter().find_map(|key| response[key].as_str());
    let message = message.unwrap_or("the recorded request got no response");
    let known = ERROR_KINDS.iter().find(|(name, _)| Some(*name) == own_kind);
    Outcome::Failed(Failure {
        kind: known.map_or(ErrorKind::Network, |(_, kind)| *kind),
        message: if own_kind.is_some() {
            message.to_owned()
        } else {
            format!("Network Error: {message}")
        },
        was_sent: response["_sent"] != false,
        while_connecting: response["_connecting"] == true,
        is_permanent: response["_permanent"] == true,
    })
}

/// Parses a message's headers, skipping pseudo-headers. Splits values at line breaks, since some tools join
/// repeated headers that way.
fn headers(message: &Value, mime_type: &Value) -> HeaderMap {
    let mut headers = HeaderMap::new();
    for header in list(&message["headers"]) {
        let Ok(name) = HeaderName::try_from(text(&header["name"])) else { continue };
        let value = match &header["value"] {
            Value::Number(number) => number.to_string(),
            other => text(other).to_owned(),
        };
        for value in value.split('\n').filter_map(|line| HeaderValue::try_from(line.trim()).ok()) {
            let _ = headers.try_append(&name, value);
        }
    }
    if text(mime_type).contains('/') {
        add_if_missing(&mut headers, CONTENT_TYPE, text(mime_type));
    }
    headers
}

fn add_if_missing(headers: &mut HeaderMap, name: HeaderName, value: &str) {
    if let Ok(value) = HeaderValue::try_from(value)
        && !value.is_empty()
        && !headers.contains_key(&name)
    {
        let _ = headers.try_insert(name, value);
    }
}

fn read_post_data(
    request: &Value,
    headers: &HeaderMap,
    folder: Option<&Path>,
) -> Result<PostData, EntryError> {
    let data = &request["postData"];
    let size = number(&request["bodySize"]);
    let content =
        content::read(data, size, folder).map_err(|error| format!("request.postData.{error}"))?;
    let params = list(&data["params"]);
    let declared = header_text(headers, "content-length").parse::<u64>().ok();
    // A `bodySize` of -1 means that the size is unknown.
    let had_body = size.is_some_and(|size| size > 0)
        || declared.map_or(size.is_some_and(|size| size < 0), |length| length > 0);
    Ok(if !content.bytes.is_empty() {
        PostData::Bytes(content.bytes)
    } else if !params.is_empty() && header_text(headers, "content-type").contains("json") {
        PostData::Members(object_of(params).to_string().into())
    } else if !params.is_empty() {
        PostData::Form(params.iter().map(read_part).collect())
    } else if had_body {
        PostData::NotSaved
    } else {
        PostData::Bytes(Bytes::new())
    })
}

/// Builds a JSON object from HAR `params`. The values of a repeated name become an array.
fn object_of(params: &[Value]) -> Value {
    let mut members = BTreeMap::<_, Vec<_>>::new();
    for param in params {
        members.entry(text(&param["name"])).or_default().push(param["value"].clone());
    }
    let value_of = |mut items: Vec<Value>| {
        if items.len() == 1 && !items[0].is_array() { items.remove(0) } else { items.into() }
    };
    members.into_iter().map(|(name, items)| (name, value_of(items))).collect()
}

fn read_part(param: &Value) -> Part {
    let value = match &param["value"] {
        scalar @ (Value::Number(_) | Value::Bool(_)) => scalar.to_string(),
        other => text(other).to_owned(),
    };
    Part {
        name: text(&param["name"]).to_owned(),
        file_name: param["fileName"].as_str().map(str::to_owned),
        value: value.into(),
    }
}

fn read_response(
    response: &Value,
    status: u16,
    method: &Method,
    folder: Option<&Path>,
) -> Result<HarResponse, EntryError> {
    let content = &response["content"];
    let mut headers = headers(response, &content["mimeType"]);
    add_if_missing(&mut headers, LOCATION, text(&response["redirectURL"]));
    let read = content::read(content, number(&content["size"]), folder);
    let content::Content { bytes: body, form } =
        read.map_err(|error| format!("response.content.{error}"))?;
    // A text body that starts with gzip's magic number was saved without being decompressed.
    let is_still_gzip = body.starts_with(b"\x1f\x8b")
        && header_text(&headers, "content-encoding").eq_ignore_ascii_case("gzip")
        && is_text_type(header_text(&headers, "content-type"));
    // A tool that saves a body as text has converted it to UTF-8, so the charset must be updated.
    if form == Form::Text && has_non_utf8_charset(&headers, &body) {
        let kind = header_text(&headers, "content-type").split(';').next().unwrap_or_default();
        if let Ok(converted) = HeaderValue::try_from(format!("{kind}; charset=utf-8")) {
            headers.insert(CONTENT_TYPE, converted);
        }
    }
    let needs_none = method == Method::HEAD || matches!(status, 204 | 301..=303 | 307 | 308);
    let is_omitted = body.is_empty() && !needs_none && had_bytes(response, status, &headers);
    Ok(HarResponse {
        status,
        reason: text(&response["statusText"]).to_owned(),
        version: version(text(&response["httpVersion"])),
        body: if is_omitted { None } else { Some(body) },
        is_encoded: content["_encoded"] == true || form == Form::Chunks || is_still_gzip,
        headers,
    })
}

/// True if the original response had a body, whether or not the HAR file includes it.
fn had_bytes(response: &Value, status: u16, headers: &HeaderMap) -> bool {
    let content = &response["content"];
    let size = number(&content["size"]);
    if size.is_some_and(|size| size > 0) {
        return true;
    }
    if content["text"].is_string() || status == 304 {
        return false;
    }
    if let Ok(length) = header_text(headers, "content-length").parse::<u64>() {
        return length > 0;
    }
    match size {
        Some(size) => size < 0,
        None => number(&response["bodySize"]).is_some_and(|size| size > 0),
    }
}

fn version(written: &str) -> Version {
    match written.to_ascii_lowercase().trim_start_matches("http/").trim_start_matches('h') {
        "1.0" => Version::HTTP_10,
        other if other.starts_with('2') => Version::HTTP_2,
        other if other.starts_with('3') => Version::HTTP_3,
        _ => Version::HTTP_11,
    }
}
