//! Reading HAR as browsers and proxies really write it.

use std::borrow::Cow;
use std::time::{Duration, SystemTime};

use axios_core::__private::parse_leniently;
use axios_core::header::{CONTENT_TYPE, LOCATION};
use axios_core::http::Version;
use axios_core::{
    Bytes, Error, ErrorKind, HeaderMap, HeaderName, HeaderValue, Method, Result, Value,
};
use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use time::OffsetDateTime;
use time::format_description::well_known::Iso8601;

use super::entry::{
    ERROR_KINDS, Entry, Failure, HarRequest, HarResponse, Outcome, Part, PostData, header_text,
    needs_its_charset,
};

/// Where in an entry, and what is wrong there.
type EntryError = &'static str;

/// The HTTP exchanges, in the order in which they began.
pub(super) fn entries(har: &[u8], name: &str) -> Result<Vec<Entry>> {
    let invalid = |error: String| {
        Error::new(ErrorKind::BadOption, format!("{name} is not valid HAR: {error}"))
    };
    let text = text_of(har).map_err(invalid)?;
    let file: Value = match serde_json::from_str(&text) {
        Ok(file) => file,
        Err(error) => parse_leniently(&text).ok_or_else(|| invalid(error.to_string()))?,
    };
    let listed = file["log"]["entries"]
        .as_array()
        .ok_or_else(|| invalid("log.entries is not a list".to_owned()))?;
    let mut entries = Vec::new();
    for (number, listed) in listed.iter().enumerate() {
        match entry(number, listed) {
            Ok(Some(entry)) => entries.push(entry),
            Ok(None) => {}
            Err(error) => return Err(invalid(format!("log.entries[{number}].{error}"))),
        }
    }
    if entries.iter().all(|entry| entry.started.is_some()) {
        entries.sort_by_key(|entry| entry.started);
    }
    Ok(entries)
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

/// Gives `None` for what no adapter is asked: a WebSocket, a tunnel, a `data:` URL.
fn entry(index: usize, entry: &Value) -> Result<Option<Entry>, EntryError> {
    let request = &entry["request"];
    let response = &entry["response"];
    let url = request["url"]
        .as_str()
        .filter(|url| url.contains(':'))
        .ok_or("request.url is not an absolute URL")?;
    let method = text(&request["method"]).to_ascii_uppercase();
    let method = method.parse().map_err(|_| "request.method is not a method")?;
    let status = if response.is_null() { Some(0) } else { number(&response["status"]) };
    let status = status
        .filter(|status| matches!(status, -1 | 0 | 100..=999))
        .ok_or("response.status is not a status")?;
    if !is_http(url) || method == Method::CONNECT || status == 101 {
        return Ok(None);
    }
    let millis = number(&entry["time"]).unwrap_or(0).clamp(0, u32::MAX.into());
    Ok(Some(Entry {
        number: index,
        started: parse_date(text(&entry["startedDateTime"])),
        time: Duration::from_millis(millis.unsigned_abs()),
        response: if status > 0 {
            Some(read_response(response, status as u16, &method)?)
        } else {
            None
        },
        request: read_request(request, method, url)?,
        outcome: outcome(response, status),
    }))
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
    // Chrome also notes an error on a response that the page merely stopped reading.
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
    })
}

/// Pseudo-headers are left out. Some tools join repeated headers by line breaks.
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

fn is_base64(content: &Value) -> bool {
    ["encoding", "_encoding"].iter().any(|key| text(&content[key]).eq_ignore_ascii_case("base64"))
}

fn bytes(content: &Value) -> Option<Bytes> {
    let written = text(&content["text"]);
    if !is_base64(content) {
        return Some(written.to_owned().into());
    }
    let compact = written.replace(['\r', '\n', ' '], "");
    let decoded = BASE64_STANDARD_NO_PAD.decode(compact.trim_end_matches('=')).ok()?;
    Some(decoded.into())
}

fn read_request(request: &Value, method: Method, url: &str) -> Result<HarRequest, EntryError> {
    let data = &request["postData"];
    let content = bytes(data).ok_or("request.postData.text is not base64")?;
    let part = |param: &Value| Part {
        name: text(&param["name"]).to_owned(),
        file_name: param["fileName"].as_str().map(str::to_owned),
        value: text(&param["value"]).to_owned().into(),
    };
    let params = list(&data["params"]);
    let body = if !content.is_empty() {
        PostData::Bytes(content)
    } else if !params.is_empty() {
        PostData::Form(params.iter().map(part).collect())
    } else if number(&request["bodySize"]).is_some_and(|size| size > 0) {
        PostData::NotSaved
    } else {
        PostData::Bytes(content)
    };
    Ok(HarRequest {
        method,
        url: url.to_owned(),
        headers: headers(request, &data["mimeType"]),
        body,
    })
}

fn read_response(
    response: &Value,
    status: u16,
    method: &Method,
) -> Result<HarResponse, EntryError> {
    let content = &response["content"];
    if !matches!(content["text"], Value::Null | Value::String(_)) {
        return Err("response.content.text is not text");
    }
    let mut headers = headers(response, &content["mimeType"]);
    add_if_missing(&mut headers, LOCATION, text(&response["redirectURL"]));
    let body = bytes(content).ok_or("response.content.text is not base64")?;
    // A tool that saves a body as text has converted it.
    if !is_base64(content) && needs_its_charset(&headers, &body) {
        let kind = header_text(&headers, "content-type").split(';').next().unwrap_or_default();
        if let Ok(converted) = HeaderValue::try_from(format!("{kind}; charset=utf-8")) {
            headers.append(CONTENT_TYPE, converted);
        }
    }
    let needs_none = method == Method::HEAD || matches!(status, 204 | 301..=303 | 307 | 308);
    let is_left_out = body.is_empty() && !needs_none && had_bytes(response, status, &headers);
    Ok(HarResponse {
        status,
        reason: text(&response["statusText"]).to_owned(),
        version: version(text(&response["httpVersion"])),
        body: if is_left_out { None } else { Some(body) },
        is_encoded: content["_encoded"] == true,
        headers,
    })
}

/// Whether the response had a body when it was recorded, saved or not.
fn had_bytes(response: &Value, status: u16, headers: &HeaderMap) -> bool {
    let content = &response["content"];
    let size = number(&content["size"]);
    if size.is_some_and(|size| size > 0) {
        return true;
    }
    if content["text"].is_string() || status == 304 {
        return false;
    }
    if header_text(headers, "content-length").parse::<u64>().is_ok_and(|length| length > 0) {
        return true;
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
