//! Applies a request's conditional headers and `Range` to a stored response (RFC 9110, sections 13 and 14).

use std::ops::Range;

use axios_core::header::{
    CONTENT_ENCODING, DATE, ETAG, IF_MODIFIED_SINCE, IF_NONE_MATCH, IF_RANGE, LAST_MODIFIED, RANGE,
};
use axios_core::{HeaderMap, StatusCode};

use super::Head;
use super::fields::{date, members, number};
use super::validation::opaque_tag;

#[derive(Debug, PartialEq)]
pub(crate) enum Portion {
    Whole,
    Range(Range<u64>),
    /// The caller already has this version, and gets a 304.
    Unchanged,
    /// The cache cannot serve the `Range` request: it asks for several ranges, the range is out of bounds,
    /// `If-Range` does not match, or the body is compressed.
    NeedsServer,
}

pub(crate) fn is_conditional(request: &HeaderMap) -> bool {
    request.contains_key(IF_NONE_MATCH) || request.contains_key(IF_MODIFIED_SINCE)
}

pub(crate) fn portion(request: &HeaderMap, stored: &Head, length: u64) -> Portion {
    if stored.status != StatusCode::OK {
        return Portion::Whole;
    }
    if is_unchanged(request, &stored.headers) {
        return Portion::Unchanged;
    }
    let Some(wanted) = request.get(RANGE) else { return Portion::Whole };
    // If `If-Range` does not match, the caller's partial copy may be newer than the stored response, so the
    // request is sent to the server.
    let is_same_version = request.get(IF_RANGE).is_none_or(|validator| {
        !validator.as_bytes().starts_with(b"W/")
            && [ETAG, LAST_MODIFIED].iter().any(|name| stored.headers.get(name) == Some(validator))
    });
    // A range of a compressed body cannot be decompressed.
    if !is_same_version || stored.headers.contains_key(CONTENT_ENCODING) {
        return Portion::NeedsServer;
    }
    let range = wanted.to_str().ok().and_then(|wanted| range(wanted, length));
    range.map_or(Portion::NeedsServer, Portion::Range)
}

fn is_unchanged(request: &HeaderMap, stored: &HeaderMap) -> bool {
    if request.contains_key(IF_NONE_MATCH) {
        let own = stored.get(ETAG).map(|tag| opaque_tag(tag.as_bytes()));
        return members(request, &IF_NONE_MATCH)
            .any(|tag| tag == b"*" || Some(opaque_tag(tag)) == own);
    }
    let Some(since) = date(request, IF_MODIFIED_SINCE) else { return false };
    let changed = date(stored, LAST_MODIFIED).or_else(|| date(stored, DATE));
    changed.is_some_and(|changed| changed <= since)
}

fn range(header: &str, length: u64) -> Option<Range<u64>> {
    let (unit, bounds) = header.split_once('=')?;
    if !unit.eq_ignore_ascii_case("bytes") {
        return None;
    }
    let range = match bounds.trim().split_once('-')? {
        ("", count) => length.saturating_sub(number(count.as_bytes())?)..length,
        (first, "") => number(first.as_bytes())?..length,
        (first, last) => {
            let first = number(first.as_bytes())?;
            let last = number(last.as_bytes())?;
            first..last.saturating_add(1).min(length)
        }
    };
    if range.is_empty() { None } else { Some(range) }
}

#[cfg(test)]
mod tests {
    use super::super::fixtures::{head, headers};
    use super::Portion::*;

    #[test]
    fn conditions_come_before_ranges() {
        let stored = head(200, "etag: \"1\"|last-modified: @-9");
        for (request, portion) in [
            ("", Whole),
            ("range: bytes=2-4", Range(2..5)),
            ("range: bytes=8-99999999999999999999999", Range(8..10)),
            ("range: bytes=2-|if-range: \"1\"", Range(2..10)),
            ("range: bytes=-3", Range(7..10)),
            ("range: bytes=-30", Range(0..10)),
            ("range: bytes=10-", NeedsServer),
            ("range: bytes=0-1,3-4", NeedsServer),
            ("range: bytes=2-|if-range: \"2\"", NeedsServer),
            ("range: bytes=2-|if-none-match: \"0\", W/\"1\"", Unchanged),
            ("if-none-match: \"2\"|if-modified-since: @0", Whole),
            ("if-modified-since: @-9", Unchanged),
            ("if-modified-since: @-10", Whole),
        ] {
            assert_eq!(super::portion(&headers(request), &stored, 10), portion, "{request}");
        }
    }
}
