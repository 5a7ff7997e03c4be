//! Whether a stored answer may be used without asking: section 4.2, and RFCs 5861 and 8246.

use std::time::{Duration, SystemTime};

use axios_core::Uri;
use axios_core::header::{AGE, DATE, EXPIRES, LAST_MODIFIED};

use super::fields::{date, members, seconds};
use super::storing::is_cacheable_by_default;
use super::{Directives, Head};

const LONGEST_GUESS: Duration = Duration::from_secs(24 * 3600);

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
    said: Directives,
}

fn between(earlier: SystemTime, later: SystemTime) -> Duration {
    later.duration_since(earlier).unwrap_or_default()
}

fn made_at(head: &Head) -> SystemTime {
    date(&head.headers, DATE).unwrap_or(head.received)
}

/// Section 4.2.3.
pub(crate) fn age(head: &Head, now: SystemTime) -> Duration {
    // The clock has been set back, so nobody knows how long the answer has been stored.
    if between(now, head.received) > Duration::from_secs(1) {
        return Duration::from_secs(1 << 31);
    }
    let declared = members(&head.headers, &AGE).next().and_then(seconds).unwrap_or_default();
    let on_arrival =
        between(made_at(head), head.received).max(declared + between(head.sent, head.received));
    on_arrival + between(head.received, now)
}

pub(crate) fn has_explicit_lifetime(head: &Head) -> bool {
    explicit_lifetime(head, &Directives::of(&head.headers)).is_some()
}

fn explicit_lifetime(head: &Head, said: &Directives) -> Option<Duration> {
    said.max_age.or_else(|| {
        head.headers.get(EXPIRES)?;
        Some(date(&head.headers, EXPIRES).map_or(Duration::ZERO, |end| between(made_at(head), end)))
    })
}

/// Section 4.2.2: the user's lifetime, or else a tenth of the time since the last change.
pub(super) fn assumed_lifetime(
    head: &Head,
    said: &Directives,
    given: Option<Duration>,
) -> Option<Duration> {
    given.filter(|_| matches!(head.status.as_u16(), 200 | 203 | 204)).or_else(|| {
        let unchanged_for = between(date(&head.headers, LAST_MODIFIED)?, made_at(head));
        is_cacheable_by_default(head, said).then(|| LONGEST_GUESS.min(unchanged_for / 10))
    })
}

impl Freshness {
    pub(crate) fn of(head: &Head, default_lifetime: Option<Duration>, now: SystemTime) -> Self {
        let said = Directives::of(&head.headers);
        let lifetime = explicit_lifetime(head, &said)
            .or_else(|| assumed_lifetime(head, &said, default_lifetime));
        Self { age: age(head, now), lifetime: lifetime.unwrap_or_default(), said }
    }

    pub(crate) fn is_fresh(&self) -> bool {
        self.age < self.lifetime && !self.said.no_cache
    }

    pub(crate) fn verdict(&self, asked: &Directives, url: &Uri) -> Verdict {
        let is_constant = self.said.immutable && self.is_fresh() && is_trustworthy(url);
        let is_too_old = asked.max_age.is_some_and(|most| self.age >= most) && !is_constant;
        let ends_too_soon = asked.min_fresh.is_some_and(|least| self.age + least > self.lifetime);
        if asked.no_cache || is_too_old || ends_too_soon {
            Verdict::Validate
        } else if self.is_fresh() {
            Verdict::Fresh
        } else if self.may_be_stale_by(self.said.stale_while_revalidate) && asked.max_age.is_none()
        {
            Verdict::StaleWhileRevalidating
        } else if self.may_be_stale_by(asked.max_stale) {
            Verdict::Stale
        } else {
            Verdict::Validate
        }
    }

    /// Whether it may stand in for a server that fails.
    pub(crate) fn outlives_error(&self, asked: &Directives) -> bool {
        let by_server = self.said.stale_if_error.filter(|_| !asked.no_cache);
        self.may_be_stale_by(asked.stale_if_error.or(by_server))
    }

    fn may_be_stale_by(&self, most: Option<Duration>) -> bool {
        let is_allowed = !self.said.must_revalidate && !self.said.no_cache;
        is_allowed && most.is_some_and(|most| self.age < self.lifetime.saturating_add(most))
    }
}

/// Anyone on the path of plain HTTP could make a wrong answer outlast a reload.
fn is_trustworthy(url: &Uri) -> bool {
    url.scheme_str() == Some("https")
        || matches!(url.host(), Some("localhost" | "127.0.0.1" | "[::1]"))
}

#[cfg(test)]
mod tests {
    use super::super::written::{at, head, headers};
    use super::Verdict::*;
    use super::*;

    #[test]
    fn an_answer_is_fresh_for_its_lifetime_less_its_age() {
        for (status, lines, given, fresh_for) in [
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
                Freshness::of(&head(status, lines), given.map(Duration::from_secs), at(second))
                    .is_fresh()
            };
            assert!(!is_fresh(fresh_for) && (fresh_for == 0 || is_fresh(fresh_for - 1)), "{lines}");
            assert!(!is_fresh(-5), "{lines}");
        }
    }

    #[test]
    fn the_request_and_the_answer_decide_together() {
        for (said, asked, age, verdict, outlives_error) in [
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
                Freshness::of(&head(200, &format!("cc: max-age=10, {said}")), None, at(age));
            let wishes = Directives::of_request(&headers(asked));
            let found = (
                freshness.verdict(&wishes, &Uri::from_static("https://a.test")),
                freshness.outlives_error(&wishes),
            );
            assert_eq!(found, (verdict, outlives_error), "{said} / {asked}");
        }
    }
}
