//! Parses the `Cache-Control` header (RFC 9111, section 5.2).

use std::time::Duration;

use axios_core::HeaderMap;
use axios_core::header::{CACHE_CONTROL, PRAGMA};

use super::fields::{members, seconds};

/// The `Cache-Control` directives of a request or a response that affect a private cache.
#[derive(Default)]
pub(crate) struct Directives {
    pub(crate) no_cache: bool,
    pub(crate) no_store: bool,
    pub(crate) only_if_cached: bool,
    pub(super) must_revalidate: bool,
    pub(super) must_understand: bool,
    pub(super) immutable: bool,
    pub(super) public: bool,
    pub(super) private: bool,
    pub(super) max_age: Option<Duration>,
    pub(super) max_stale: Option<Duration>,
    pub(super) min_fresh: Option<Duration>,
    pub(super) stale_while_revalidate: Option<Duration>,
    pub(super) stale_if_error: Option<Duration>,
}

impl Directives {
    /// Parses `Cache-Control`. If a directive is repeated, the first one is used. A malformed duration is
    /// zero.
    pub(crate) fn of(headers: &HeaderMap) -> Self {
        let mut directives = Self::default();
        for member in members(headers, &CACHE_CONTROL) {
            let mut halves = member.splitn(2, |&byte| byte == b'=');
            let name = halves.next().unwrap_or_default();
            let value = halves.next();
            let unquoted = value.map(|value| {
                value.strip_prefix(b"\"").and_then(|rest| rest.strip_suffix(b"\"")).unwrap_or(value)
            });
            let time = Some(unquoted.and_then(seconds).unwrap_or_default());
            match &name.trim_ascii().to_ascii_lowercase()[..] {
                // `no-cache="field"` is treated as plain `no-cache`, which is stricter and which the RFC
                // allows.
                b"no-cache" => directives.no_cache = true,
                b"no-store" => directives.no_store = true,
                b"only-if-cached" => directives.only_if_cached = true,
                b"must-revalidate" => directives.must_revalidate = true,
                b"must-understand" => directives.must_understand = true,
                b"immutable" => directives.immutable = true,
                b"public" => directives.public = true,
                b"private" => directives.private = true,
                b"max-age" => directives.max_age = directives.max_age.or(time),
                b"max-stale" if value.is_none() => directives.max_stale = Some(Duration::MAX),
                b"max-stale" => directives.max_stale = directives.max_stale.or(time),
                b"min-fresh" => directives.min_fresh = directives.min_fresh.or(time),
                b"stale-while-revalidate" => {
                    directives.stale_while_revalidate = directives.stale_while_revalidate.or(time)
                }
                b"stale-if-error" => directives.stale_if_error = directives.stale_if_error.or(time),
                _ => {}
            }
        }
        directives
    }

    pub(crate) fn of_request(headers: &HeaderMap) -> Self {
        if headers.contains_key(CACHE_CONTROL) {
            return Self::of(headers);
        }
        let no_cache =
            members(headers, &PRAGMA).any(|member| member.eq_ignore_ascii_case(b"no-cache"));
        Self { no_cache, ..Self::default() }
    }

    /// True if the response may be served to any user.
    pub(crate) fn is_public(&self) -> bool {
        self.public && !self.private
    }
}
