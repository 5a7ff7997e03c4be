//! Asking whether a stored answer still holds, and taking in what the server says: section 4.3.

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

/// For the weak comparison.
pub(super) fn opaque_tag(tag: &[u8]) -> &[u8] {
    tag.strip_prefix(b"W/").unwrap_or(tag)
}

fn tag(head: &Head) -> Option<&[u8]> {
    head.headers.get(ETAG).map(|tag| opaque_tag(tag.as_bytes()))
}

/// A server that compresses adds the coding to the tag. Its 304 has no body to compress, so there
/// it may not.
fn without_coding(tag: &[u8]) -> &[u8] {
    const SUFFIXES: [&str; 5] = ["--gzip", "-gzip", "-br", "-zstd", "-deflate"];
    let tag = tag.strip_suffix(b"\"").unwrap_or(tag);
    SUFFIXES.iter().find_map(|suffix| tag.strip_suffix(suffix.as_bytes())).unwrap_or(tag)
}

/// Whether a HEAD's answer, or a 304 to the caller's own condition, bears on the stored answer.
pub(crate) fn is_about(update: &Head, stored: &Head) -> bool {
    match update.status {
        StatusCode::NOT_MODIFIED => tag(update).is_some() && tag(update) == tag(stored),
        status => super::outdates(status),
    }
}

/// The stored head with the update applied, or `None` if the update is of another version.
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
    // These would make the answer as old as it was.
    for name in [AGE, DATE] {
        headers.remove(name);
    }
    // These describe the stored bytes. Compression may have made the tag weak.
    for name in [CONTENT_ENCODING, CONTENT_LENGTH, CONTENT_RANGE] {
        new.remove(name);
    }
    if headers.contains_key(ETAG) {
        new.remove(ETAG);
    }
    // Compression adds to `Vary` too. The longer list is the safer one.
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
    fn a_response_of_the_same_version_updates_all_but_what_describes_the_bytes() {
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
