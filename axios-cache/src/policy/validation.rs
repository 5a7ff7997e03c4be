//! Revalidation: builds conditional headers, and updates a stored response from the result (RFC 9111,
//! section 4.3).

use axios_core::header::{
    AGE, CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE, DATE, ETAG, IF_MODIFIED_SINCE,
    IF_NONE_MATCH, LAST_MODIFIED, VARY,
};
use axios_core::{HeaderName, HeaderValue, StatusCode};

use super::{Head, declared_length, vary};

pub(crate) fn conditions(stored: &Head) -> impl Iterator<Item = (HeaderName, HeaderValue)> {
    let pairs = [(IF_NONE_MATCH, ETAG), (IF_MODIFIED_SINCE, LAST_MODIFIED)];
    pairs.into_iter().filter_map(|(condition, validator)| {
        let value = stored.headers.get(validator)?;
        Some((condition, value.clone()))
    })
}

/// Strips the `W/` prefix from an ETag, for weak comparison.
pub(super) fn opaque_tag(tag: &[u8]) -> &[u8] {
    tag.strip_prefix(b"W/").unwrap_or(tag)
}

fn tag(head: &Head) -> Option<&[u8]> {
    head.headers.get(ETAG).map(|tag| opaque_tag(tag.as_bytes()))
}

/// Strips a suffix such as `-gzip` from an ETag. Some servers add one when they compress a body, but omit
/// it from a 304, which has no body.
fn without_coding(tag: &[u8]) -> &[u8] {
    const SUFFIXES: [&str; 5] = ["--gzip", "-gzip", "-br", "-zstd", "-deflate"];
    let tag = tag.strip_suffix(b"\"").unwrap_or(tag);
    SUFFIXES.iter().find_map(|suffix| tag.strip_suffix(suffix.as_bytes())).unwrap_or(tag)
}

/// True if `update` applies to the stored response. `update` is the response to a HEAD request, or a 304 to
/// the caller's own conditional request.
pub(crate) fn applies_to(update: &Head, stored: &Head) -> bool {
    match update.status {
        StatusCode::NOT_MODIFIED => tag(update).is_some() && tag(update) == tag(stored),
        status => super::supersedes_stored(status),
    }
}

/// Returns the stored status and headers with `update` applied, or `None` if `update` describes another
/// version of the resource.
pub(crate) fn updated(stored: &Head, length: u64, update: &Head) -> Option<Head> {
    let differs =
        |name| update.headers.get(&name).is_some_and(|new| Some(new) != stored.headers.get(&name));
    let is_other = match update.status {
        StatusCode::NOT_MODIFIED => {
            let tags = tag(update).zip(tag(stored));
            tags.is_some_and(|(new, old)| without_coding(new) != without_coding(old))
        }
        status => {
            status != stored.status
                || differs(ETAG)
                || differs(LAST_MODIFIED)
                || declared_length(update).is_some_and(|declared| declared != length)
        }
    };
    if is_other {
        return None;
    }
    let mut headers = stored.headers.clone();
    let mut new = update.headers.clone();
    // Keeping the old `Age` and `Date` would make the revalidated response look as old as before.
    for name in [AGE, DATE] {
        headers.remove(name);
    }
    // These headers describe the stored body, so a 304 or a HEAD response must not change them. The stored
    // ETag is kept too, since the server might have made it weak (`W/`) when it compressed the body.
    for name in [CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE] {
        new.remove(name);
    }
    if headers.contains_key(ETAG) {
        new.remove(ETAG);
    }
    // A server that compresses a body adds a name to `Vary`. A 304 has no body, so it might list fewer names.
    // Keeping the longer, stored list is safer.
    let varies = vary(&new).zip(vary(&headers));
    if varies.is_some_and(|(new, old)| new.iter().all(|name| old.contains(name))) {
        new.remove(VARY);
    }
    headers.extend(new);
    Some(Head { status: stored.status, headers, ..*update })
}

#[cfg(test)]
mod tests {
    use super::super::fixtures::{head, headers};

    #[test]
    fn revalidation_updates_all_headers_except_those_describing_the_body() {
        let stored = head(200, "etag: W/\"1\"|age: 9|a: 1|a: 2|b: 1|content-length: 3");
        let same = "etag: W/\"1\"|content-length: 3|b: 1";
        for (status, update, wanted) in [
            (
                304,
                "etag: \"1\"|a: 3|content-length: 0|content-encoding: gzip|set-cookie: c=1",
                Some("a: 3"),
            ),
            (304, "", Some("a: 1|a: 2")),
            (304, "etag: \"1-gzip\"", Some("a: 1|a: 2")),
            (304, "etag: \"2\"", None),
            (304, "etag: \"2-gzip\"", None),
            (200, "etag: W/\"1\"|content-length: 3|a: 4|a: 5", Some("a: 4|a: 5")),
            (200, "content-length: 4", None),
            (200, "last-modified: @0", None),
            (404, "", None),
        ] {
            let updated =
                super::updated(&stored, 3, &head(status, update)).map(|head| head.headers);
            assert_eq!(
                updated,
                wanted.map(|wanted| headers(&format!("{same}|{wanted}"))),
                "{update}"
            );
        }
    }
}
