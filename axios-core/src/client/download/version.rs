//! Telling whether a response continues what is on disk.

use std::time::Duration;

use http::header::{CONTENT_ENCODING, CONTENT_RANGE, DATE, ETAG, LAST_MODIFIED};
use http::{HeaderMap, HeaderName, StatusCode};

use crate::message::response::content_length;

/// One version of a file, in one coding.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Version {
    /// For `If-Range`. Without one that is strong, nothing shows that two parts belong together.
    pub(super) validator: Option<String>,
    /// Both validators, escaped. Either may show a change that the other hides.
    pub(super) etag: Option<String>,
    pub(super) last_modified: Option<String>,
    pub(super) length: Option<u64>,
    /// `Content-Encoding` in lower case, or nothing.
    pub(super) coding: String,
}

/// An answer that brings a file from its first byte.
pub(super) struct Start {
    pub(super) version: Version,
    /// Where it says that it stops.
    pub(super) end: Option<u64>,
}

/// What the answer to a request for the rest means.
#[derive(Debug, PartialEq)]
pub(super) enum Rest {
    /// It brings the bytes before `end`, of a file of that length.
    Continues {
        end: u64,
        length: Option<u64>,
    },
    /// There is no more.
    Nothing,
    Unusable,
}

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

impl Version {
    pub(super) fn of(headers: &HeaderMap) -> Self {
        let validator = strong_validator(headers).map(str::to_owned);
        let owned = |name| Some(headers.get(name)?.as_bytes().escape_ascii().to_string());
        Self {
            validator,
            etag: owned(ETAG),
            last_modified: owned(LAST_MODIFIED),
            length: content_length(headers),
            coding: coding(headers),
        }
    }

    /// The version that a success begins, or `None` if it does not begin at the first byte. Some
    /// servers send a range under 200, and some the whole file under 206.
    pub(super) fn begun_by(
        status: StatusCode,
        headers: &HeaderMap,
        was_range_asked: bool,
    ) -> Option<Start> {
        let version = Self::of(headers);
        let is_part = status == StatusCode::PARTIAL_CONTENT;
        let is_whole = match content_range(headers) {
            _ if !status.is_success() => return None,
            Some((Some((0, _)), Some(length))) if version.length == Some(length) => true,
            Some((Some((0, end)), length)) if length.is_some() || is_part => {
                let is_consistent = version.length.is_none_or(|size| size == end)
                    && length.is_none_or(|length| end <= length);
                return is_consistent
                    .then_some(Start { version: Self { length, ..version }, end: Some(end) });
            }
            Some((Some((0, _)), None)) => true,
            Some((Some(_), _)) => false,
            _ if was_range_asked && headers.contains_key(CONTENT_RANGE) => false,
            _ => !is_part,
        };
        is_whole.then_some(Start { end: version.length, version })
    }

    /// Whether two answers say that they are of the same bytes.
    pub(super) fn is_same(&self, other: &Self) -> bool {
        self.validator.is_some()
            && self.validator == other.validator
            && self.coding == other.coding
            && !self.has_other_validator(other)
    }

    fn has_other_validator(&self, other: &Self) -> bool {
        let differ = |old: &Option<String>, new: &Option<String>| {
            old.is_some() && new.is_some() && old != new
        };
        differ(&self.etag, &other.etag) || differ(&self.last_modified, &other.last_modified)
    }

    /// Judges an answer that does not begin at the first byte, when `have` bytes are on disk.
    pub(super) fn rest(&self, have: u64, status: StatusCode, headers: &HeaderMap) -> Rest {
        let Some((range, length)) = content_range(headers) else { return Rest::Unusable };
        let has_other_length = length.zip(self.length).is_some_and(|(new, old)| new != old);
        if has_other_length || self.is_contradicted_by(headers) {
            return Rest::Unusable;
        }
        let length = length.or(self.length);
        match (status, range) {
            (StatusCode::RANGE_NOT_SATISFIABLE, None) if length == Some(have) => Rest::Nothing,
            (StatusCode::PARTIAL_CONTENT | StatusCode::OK, Some((start, end)))
                if start == have
                    && length.is_none_or(|length| end <= length)
                    && content_length(headers).is_none_or(|size| size == end - start)
                    && coding(headers) == self.coding =>
            {
                Rest::Continues { end, length }
            }
            _ => Rest::Unusable,
        }
    }

    /// Some servers honour `Range` and ignore `If-Range`.
    fn is_contradicted_by(&self, headers: &HeaderMap) -> bool {
        let validator = self.validator.as_deref().unwrap_or_default();
        let name = if httpdate::parse_http_date(validator).is_ok() { LAST_MODIFIED } else { ETAG };
        headers.get(name).is_some_and(|now| now != validator)
            || self.has_other_validator(&Self::of(headers))
    }
}

/// By sections 8.8.2.2 and 13.1.5 of RFC 9110, a date serves only where there is no tag. One without
/// quotes is no tag to most servers' `If-Range`, so it comes after the date.
fn strong_validator(headers: &HeaderMap) -> Option<&str> {
    match text(headers, ETAG).filter(|tag| !tag.is_empty()) {
        Some(tag) if tag.starts_with('"') => Some(tag),
        Some(tag) if tag.starts_with("W/") || tag.starts_with("w/") => None,
        unquoted => strong_date(headers).or(unquoted),
    }
}

/// Only if the file cannot have changed again within the same second.
fn strong_date(headers: &HeaderMap) -> Option<&str> {
    let time = |name| httpdate::parse_http_date(text(headers, name)?).ok();
    let age = time(DATE)?.duration_since(time(LAST_MODIFIED)?).ok()?;
    if age < Duration::from_secs(1) {
        return None;
    }
    text(headers, LAST_MODIFIED)
}

fn coding(headers: &HeaderMap) -> String {
    let values = headers.get_all(CONTENT_ENCODING).iter();
    let names = values.flat_map(|value| crate::formats::syntax::split(value.as_bytes(), b','));
    let names = names.map(|name| String::from_utf8_lossy(name).to_ascii_lowercase());
    names.filter(|name| name != "identity").collect::<Vec<_>>().join(", ")
}

/// From the first byte up to, and not including, the last.
type Range = (u64, u64);

/// The range and the file's length, either of which may be `*`.
fn content_range(headers: &HeaderMap) -> Option<(Option<Range>, Option<u64>)> {
    let (unit, rest) = text(headers, CONTENT_RANGE)?.split_once([' ', '='])?;
    if !unit.eq_ignore_ascii_case("bytes") {
        return None;
    }
    let (range, length) = rest.trim().split_once('/')?;
    let length = if length == "*" { None } else { Some(length.parse().ok()?) };
    if range == "*" {
        return Some((None, length));
    }
    let (first, last) = range.split_once('-')?;
    let start: u64 = first.parse().ok()?;
    let end = last.parse::<u64>().ok()?.checked_add(1)?;
    if start >= end {
        return None;
    }
    Some((Some((start, end)), length))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn headers(lines: &str) -> HeaderMap {
        let pairs = lines.split('|').map(|line| line.split_once(": ").unwrap());
        pairs.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap())).collect()
    }

    #[test]
    fn only_a_strong_validator_is_kept() {
        let modified = "Tue, 01 Jan 2030 00:00:00 GMT";
        let dated = |second| {
            format!("last-modified: {modified}|date: Tue, 01 Jan 2030 00:00:0{second} GMT")
        };
        for (lines, validator) in [
            (format!("etag: \"1\"|{}", dated(5)), Some("\"1\"")),
            (format!("etag: W/\"1\"|{}", dated(5)), None),
            (format!("etag: 0x1|{}", dated(5)), Some(modified)),
            (format!("etag: 0x1|{}", dated(0)), Some("0x1")),
            (dated(1), Some(modified)),
            (dated(0), None),
            (format!("last-modified: {modified}"), None),
        ] {
            assert_eq!(strong_validator(&headers(&lines)), validator, "{lines}");
        }
    }

    #[test]
    fn only_the_next_bytes_of_the_same_version_continue_it() {
        let version = Version::of(&headers("etag: \"1\"|last-modified: Monday|content-length: 6"));
        let continues = |end| Rest::Continues { end, length: Some(6) };
        for (have, status, lines, rest) in [
            (3, 206, "content-range: bytes 3-5/6|etag: \"1\"", continues(6)),
            (3, 206, "content-range: bytes 3-3/*|content-encoding: identity", continues(4)),
            (3, 206, "content-range: bytes 3-5/6|etag: \"2\"", Rest::Unusable),
            (3, 206, "content-range: bytes 3-5/6|content-encoding: gzip", Rest::Unusable),
            (3, 206, "content-range: bytes 3-5/6|content-length: 6", Rest::Unusable),
            (3, 206, "content-range: bytes 3-5/6|last-modified: Friday", Rest::Unusable),
            (3, 206, "content-range: bytes 2-5/6", Rest::Unusable),
            (3, 206, "content-range: bytes 4-5/6", Rest::Unusable),
            (3, 206, "content-range: bytes 3-6/6", Rest::Unusable),
            (3, 206, "content-range: bytes 3-5/7", Rest::Unusable),
            (3, 206, "content-range: bytes 3-1/6", Rest::Unusable),
            (3, 206, "content-range: items 3-5/6", Rest::Unusable),
            (3, 206, "content-type: multipart/byteranges", Rest::Unusable),
            (6, 416, "content-range: bytes */6", Rest::Nothing),
            (3, 416, "content-range: bytes */3", Rest::Unusable),
        ] {
            let status = StatusCode::from_u16(status).unwrap();
            assert_eq!(version.rest(have, status, &headers(lines)), rest, "{lines}");
        }
    }
}
