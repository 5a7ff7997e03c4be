//! Deciding whether a response continues the partial file on disk.

use std::time::Duration;

use http::header::{CONTENT_ENCODING, CONTENT_RANGE, DATE, ETAG, LAST_MODIFIED};
use http::{HeaderMap, HeaderName, StatusCode};

use crate::message::response::content_length;

/// Identifies one version of a file, in one content encoding.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Version {
    /// The strong validator to send in `If-Range`. Without one, the download cannot resume, since nothing
    /// shows that two ranges are from the same version.
    pub(super) validator: Option<String>,
    /// The `ETag`, ASCII-escaped. `last_modified` is stored too, since either header might reveal a change to
    /// the file that the other misses.
    pub(super) etag: Option<String>,
    pub(super) last_modified: Option<String>,
    pub(super) length: Option<u64>,
    /// The `Content-Encoding` in lowercase, or an empty string.
    pub(super) coding: String,
}

/// A response whose body starts at the first byte of the file.
pub(super) struct Start {
    pub(super) version: Version,
    /// The offset at which the body ends, if the response declares it.
    pub(super) end: Option<u64>,
}

/// How the response to a range request relates to the bytes on disk.
#[derive(Debug, PartialEq)]
pub(super) enum Rest {
    /// The body continues the file up to the offset `end`. `length` is the whole file's size, if known.
    Continues {
        end: u64,
        length: Option<u64>,
    },
    /// The file on disk is already complete.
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

    /// Returns the file's version if this is a successful response whose body starts at byte 0. The status
    /// alone does not show that: some servers send a range with 200, and some send the whole file with 206.
    pub(super) fn parse_start(
        status: StatusCode,
        headers: &HeaderMap,
        was_range_requested: bool,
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
            _ if was_range_requested && headers.contains_key(CONTENT_RANGE) => false,
            _ => !is_part,
        };
        is_whole.then_some(Start { end: version.length, version })
    }

    /// Returns true if both versions have the same strong validator and content encoding.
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

    /// Classifies a response that does not start at byte 0, given that `have` bytes are on disk.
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

    /// Returns true if the response's validators differ from this version's. The check is needed because some
    /// servers honour `Range` but ignore `If-Range`.
    fn is_contradicted_by(&self, headers: &HeaderMap) -> bool {
        let validator = self.validator.as_deref().unwrap_or_default();
        let name = if httpdate::parse_http_date(validator).is_ok() { LAST_MODIFIED } else { ETAG };
        headers.get(name).is_some_and(|now| now != validator)
            || self.has_other_validator(&Self::of(headers))
    }
}

/// Picks the validator for `If-Range`. RFC 9110 (sections 8.8.2.2 and 13.1.5) allows `Last-Modified` only if
/// there is no `ETag`. Most servers do not match an unquoted `ETag` in `If-Range`, so `Last-Modified` is
/// preferred to an unquoted `ETag`.
fn strong_validator(headers: &HeaderMap) -> Option<&str> {
    match text(headers, ETAG).filter(|tag| !tag.is_empty()) {
        Some(tag) if tag.starts_with('"') => Some(tag),
        Some(tag) if tag.starts_with("W/") || tag.starts_with("w/") => None,
        unquoted => strong_date(headers).or(unquoted),
    }
}

/// Returns `Last-Modified` if it is a strong validator: at least a second older than `Date`, so that the file
/// cannot have changed again within the same second.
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

/// A byte range: the start offset, and the exclusive end offset.
type Range = (u64, u64);

/// Parses `Content-Range` into the range and the file's length. Each is `None` if the header has `*` for it.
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
