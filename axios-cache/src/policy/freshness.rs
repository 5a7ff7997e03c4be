//! Decides whether a stored response may be served without revalidation (RFC 9111 section 4.2, RFC 5861,
//! RFC 8246).

use std::time::{Duration, SystemTime};

use axios_core::Uri;
use axios_core::header::{AGE, DATE, EXPIRES, LAST_MODIFIED};

use super::fields::{date, members, seconds};
use super::storing::is_cacheable_by_default;
use super::{Directives, Head};

const MAX_HEURISTIC_LIFETIME: Duration = Duration::from_secs(24 * 3600);

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Verdict {
    Fresh,
    Stale,
    StaleWhileRevalidating,
    Validate,
}

pub(crate) struct Freshness {
    age: Duration,
    lifetime: Duration,
    response: Directives,
}

fn between(earlier: SystemTime, later: SystemTime) -> Duration {
    later.duration_since(earlier).unwrap_or_default()
}

fn date_value(head: &Head) -> SystemTime {
    date(&head.headers, DATE).unwrap_or(head.received)
}

/// Returns the current age of a stored response (RFC 9111, section 4.2.3).
pub(crate) fn age(head: &Head, now: SystemTime) -> Duration {
    // The system clock was set back, so the age is unknown. Treat the response as very old.
    if between(now, head.received) > Duration::from_secs(1) {
        return Duration::from_secs(1 << 31);
    }
    let age_value = members(&head.headers, &AGE).next().and_then(seconds).unwrap_or_default();
    let apparent_age = between(date_value(head), head.received);
    let corrected_age = age_value + between(head.sent, head.received);
    let initial_age = apparent_age.max(corrected_age);
    initial_age + between(head.received, now)
}

pub(crate) fn has_explicit_lifetime(head: &Head) -> bool {
    explicit_lifetime(head, &Directives::of(&head.headers)).is_some()
}

fn explicit_lifetime(head: &Head, response: &Directives) -> Option<Duration> {
    if response.max_age.is_some() {
        return response.max_age;
    }
    if !head.headers.contains_key(EXPIRES) {
        return None;
    }
    match date(&head.headers, EXPIRES) {
        Some(expires) => Some(between(date_value(head), expires)),
        None => Some(Duration::ZERO),
    }
}

/// Returns the lifetime of a response that has no explicit one: the user's default, or else a tenth of the
/// time since `Last-Modified` (RFC 9111, section 4.2.2).
pub(super) fn heuristic_lifetime(
    head: &Head,
    response: &Directives,
    default_lifetime: Option<Duration>,
) -> Option<Duration> {
    if default_lifetime.is_some() && matches!(head.status.as_u16(), 200 | 203 | 204) {
        return default_lifetime;
    }
    let last_modified = date(&head.headers, LAST_MODIFIED)?;
    if !is_cacheable_by_default(head, response) {
        return None;
    }
    let unchanged_for = between(last_modified, date_value(head));
    Some(MAX_HEURISTIC_LIFETIME.min(unchanged_for / 10))
}

impl Freshness {
    pub(crate) fn of(head: &Head, default_lifetime: Option<Duration>, now: SystemTime) -> Self {
        let response = Directives::of(&head.headers);
        let lifetime = explicit_lifetime(head, &response)
            .or_else(|| heuristic_lifetime(head, &response, default_lifetime));
        Self { age: age(head, now), lifetime: lifetime.unwrap_or_default(), response }
    }

    pub(crate) fn is_fresh(&self) -> bool {
        self.age < self.lifetime && !self.response.no_cache
    }

    pub(crate) fn verdict(&self, request: &Directives, url: &Uri) -> Verdict {
        let is_constant = self.response.immutable && self.is_fresh() && is_trustworthy(url);
        let is_too_old = request.max_age.is_some_and(|max_age| self.age >= max_age) && !is_constant;
        let ends_too_soon =
            request.min_fresh.is_some_and(|min_fresh| self.age + min_fresh > self.lifetime);
        if request.no_cache || is_too_old || ends_too_soon {
            Verdict::Validate
        } else if self.is_fresh() {
            Verdict::Fresh
        } else if self.may_be_stale_by(self.response.stale_while_revalidate)
            && request.max_age.is_none()
        {
            Verdict::StaleWhileRevalidating
        } else if self.may_be_stale_by(request.max_stale) {
            Verdict::Stale
        } else {
            Verdict::Validate
        }
    }

    /// True if `stale-if-error` allows the stored response to be served when the server fails.
    pub(crate) fn allows_stale_if_error(&self, request: &Directives) -> bool {
        let by_server = if request.no_cache { None } else { self.response.stale_if_error };
        self.may_be_stale_by(request.stale_if_error.or(by_server))
    }

    fn may_be_stale_by(&self, max_stale: Option<Duration>) -> bool {
        let is_allowed = !self.response.must_revalidate && !self.response.no_cache;
        is_allowed
            && max_stale.is_some_and(|max_stale| self.age < self.lifetime.saturating_add(max_stale))
    }
}

/// True if `Cache-Control: immutable` can be trusted for this URL. Over plain HTTP, an attacker on the
/// network could use that directive to keep a forged response cached even after a reload.
fn is_trustworthy(url: &Uri) -> bool {
    url.scheme_str() == Some("https")
        || matches!(url.host(), Some("localhost" | "127.0.0.1" | "[::1]"))
}

#[cfg(test)]
mod tests {
    use super::super::fixtures::{at, head, headers};
    use super::Verdict::*;
    use super::*;

    #[test]
    fn a_response_is_fresh_for_its_lifetime_minus_its_age() {
        for (status, lines, default_lifetime, fresh_for) in [
            (200, "cc: MAX-AGE=\"060\", max-age=5|expires: @-1", None, 60),
            (200, r#"cc: x="a\", max-age=90, \\", max-age=5"#, None, 5),
            (200, "cc: max-age=-5|expires: @60", None, 0),
            (200, "cc: s-maxage=60", None, 0),
            (200, "cc: max-age=60, no-cache", None, 0),
            (200, "cc: max-age=60|age: 20, 50", None, 40),
            (200, "cc: max-age=60|age: -20", None, 60),
            (200, "cc: max-age=60|age: 99999999999999999999999", None, 0),
            (200, "cc: max-age=60|date: @-15|age: 5", None, 45),
            (200, "date: @100|expires: @130", None, 30),
            (200, "date: junk|expires: @30", None, 30),
            (200, "expires: 0|last-modified: @-900", Some(50), 0),
            (404, "last-modified: @-900", Some(50), 90),
            (200, "last-modified: @-900", Some(50), 50),
            (200, "last-modified: @-900000000", None, 86_400),
            (403, "last-modified: @-900", None, 0),
            (403, "last-modified: @-900|cc: public", None, 90),
        ] {
            let is_fresh = |second| {
                Freshness::of(
                    &head(status, lines),
                    default_lifetime.map(Duration::from_secs),
                    at(second),
                )
                .is_fresh()
            };
            assert!(!is_fresh(fresh_for) && (fresh_for == 0 || is_fresh(fresh_for - 1)), "{lines}");
            assert!(!is_fresh(-5), "{lines}");
        }
    }

    #[test]
    fn request_and_response_directives_both_affect_freshness() {
        for (response, request, age, verdict, allows_stale_if_error) in [
            ("", "", 5, Fresh, false),
            ("", "cc: no-cache", 5, Validate, false),
            ("", "pragma: no-cache", 5, Validate, false),
            ("", "pragma: no-cache|cc: other", 5, Fresh, false),
            ("", "cc: max-age=0", 0, Validate, false),
            ("immutable", "cc: max-age=0", 5, Fresh, false),
            ("immutable", "cc: no-cache", 5, Validate, false),
            ("immutable", "", 15, Validate, false),
            ("", "cc: min-fresh=6", 5, Validate, false),
            ("", "cc: max-stale=6", 15, Stale, false),
            ("", "cc: max-stale=4", 15, Validate, false),
            ("", "cc: max-stale", 9000, Stale, false),
            ("must-revalidate, stale-if-error=60", "cc: max-stale", 15, Validate, false),
            ("stale-while-revalidate=6", "", 15, StaleWhileRevalidating, false),
            ("stale-while-revalidate=4", "", 15, Validate, false),
            ("stale-if-error=6", "", 15, Validate, true),
            ("stale-if-error=4", "", 15, Validate, false),
            ("", "cc: stale-if-error=6", 15, Validate, true),
        ] {
            let freshness =
                Freshness::of(&head(200, &format!("cc: max-age=10, {response}")), None, at(age));
            let directives = Directives::of_request(&headers(request));
            let url = Uri::from_static("https://a.test");
            assert_eq!(freshness.verdict(&directives, &url), verdict, "{response} / {request}");
            assert_eq!(
                freshness.allows_stale_if_error(&directives),
                allows_stale_if_error,
                "{response} / {request}"
            );
        }
    }
}
