//! Decides which responses and headers may be stored (RFC 9111, section 3).

use std::time::{Duration, SystemTime};

use axios_core::header::{CONNECTION, CONTENT_TYPE};
use axios_core::{HeaderMap, StatusCode};

use super::fields::members;
use super::freshness::heuristic_lifetime;
use super::{Directives, Head, conditions, has_explicit_lifetime};

const NEVER_STORED: [&str; 13] = [
    // Hop-by-hop headers, which describe one connection.
    "connection",
    "keep-alive",
    "proxy-connection",
    "te",
    "transfer-encoding",
    "upgrade",
    // Headers that contain credentials, or that belong to one request's authentication.
    "authentication-info",
    "authorization",
    "cookie",
    "proxy-authenticate",
    "proxy-authentication-info",
    "proxy-authorization",
    "set-cookie",
];

impl Head {
    pub(crate) fn new(
        status: StatusCode,
        all: &HeaderMap,
        sent: SystemTime,
        received: SystemTime,
    ) -> Self {
        let mut headers = all.clone();
        for name in members(all, &CONNECTION).filter_map(|name| str::from_utf8(name).ok()) {
            headers.remove(name);
        }
        for name in all.keys().filter(|name| NEVER_STORED.contains(&name.as_str())) {
            headers.remove(name);
        }
        Self { status, headers, sent, received }
    }
}

/// True if the response may be stored without an explicit lifetime.
pub(super) fn is_cacheable_by_default(head: &Head, directives: &Directives) -> bool {
    directives.public
        || directives.private
        || matches!(
            head.status.as_u16(),
            200 | 203 | 204 | 300 | 301 | 308 | 404 | 405 | 410 | 414 | 501
        )
}

/// True if a response to a GET may be stored, and could be reused later.
pub(crate) fn is_storable(head: &Head, default_lifetime: Option<Duration>) -> bool {
    // Never stored: interim and partial responses, 304s, authentication challenges, failed preconditions and
    // ranges, and the statuses that RFC 6585 forbids caching.
    let is_excluded = matches!(
        head.status.as_u16(),
        ..200 | 206 | 304 | 401 | 407 | 412 | 416 | 428 | 429 | 431 | 511
    );
    let is_endless = head
        .headers
        .get(CONTENT_TYPE)
        .is_some_and(|kind| kind.as_bytes().starts_with(b"text/event-stream"));
    let directives = Directives::of(&head.headers);
    let is_forbidden = if directives.must_understand {
        head.status.canonical_reason().is_none()
    } else {
        directives.no_store
    };
    let is_reusable = heuristic_lifetime(head, &directives, default_lifetime).is_some()
        || conditions(head).next().is_some()
        || directives.stale_if_error.or(directives.stale_while_revalidate).is_some();
    let is_allowed =
        has_explicit_lifetime(head) || (is_cacheable_by_default(head, &directives) && is_reusable);
    is_allowed && !is_excluded && !is_endless && !is_forbidden
}

pub(crate) fn is_failure(status: StatusCode) -> bool {
    status.is_server_error() || status == StatusCode::REQUEST_TIMEOUT
}

/// True if a response with this status supersedes the stored one. Other statuses only mean that one request
/// failed.
pub(crate) fn supersedes_stored(status: StatusCode) -> bool {
    matches!(status.as_u16(), 200..=205 | 300..=303 | 307 | 308 | 404 | 410)
}

#[cfg(test)]
mod tests {
    use super::super::fixtures::head;

    #[test]
    fn only_cacheable_and_reusable_responses_are_stored() {
        for (status, lines, is_stored) in [
            (200, "", false),
            (200, "etag: \"1\"|cc: no-cache", true),
            (200, "cc: max-age=9, No-Store", false),
            (200, "cc: max-age=9, no-store, must-understand", true),
            (599, "cc: max-age=9, must-understand", false),
            (599, "cc: max-age=9", true),
            (302, "etag: \"1\"", false),
            (302, "expires: @9", true),
            (206, "cc: max-age=9", false),
            (401, "cc: max-age=9", false),
            (429, "cc: max-age=9", false),
            (200, "cc: max-age=9|content-type: text/event-stream", false),
        ] {
            assert_eq!(
                super::is_storable(&head(status, lines), None),
                is_stored,
                "{status} {lines}"
            );
        }
    }

    #[test]
    fn cookies_and_hop_by_hop_headers_are_not_stored() {
        let head = head(200, "connection: A|a: 1|b: 2|set-cookie: c=3|keep-alive: 4");
        assert_eq!(head.headers.keys().collect::<Vec<_>>(), ["b"]);
    }
}
