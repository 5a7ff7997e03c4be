//! Parses the header values that the cache needs: lists, numbers, dates and `Vary`.

use std::time::{Duration, SystemTime};

use axios_core::__private::split;
use axios_core::header::{CONTENT_LENGTH, VARY};
use axios_core::{HeaderMap, HeaderName, StatusCode};

use super::Head;

/// Returns the items of a comma-separated header, across all its lines. Commas inside quotes are not
/// separators.
pub(crate) fn members<'a>(
    headers: &'a HeaderMap,
    name: &HeaderName,
) -> impl Iterator<Item = &'a [u8]> + use<'a> {
    headers.get_all(name).into_iter().flat_map(|line| split(line.as_bytes(), b','))
}

/// Parses a number that consists only of digits. Saturates at `u64::MAX`.
pub(super) fn number(text: &[u8]) -> Option<u64> {
    if text.is_empty() {
        return None;
    }
    let mut number: u64 = 0;
    for &byte in text {
        let digit = char::from(byte).to_digit(10)?;
        number = number.saturating_mul(10).saturating_add(digit.into());
    }
    Some(number)
}

/// Parses `delta-seconds`, which is capped at 2^31 (RFC 9111, section 1.2.2).
pub(super) fn seconds(text: &[u8]) -> Option<Duration> {
    Some(Duration::from_secs(number(text)?.min(1 << 31)))
}

/// Parses a date header, ignoring letter case (RFC 9111, section 4.2) and a wrong weekday. Returns `None`
/// if the header is repeated.
pub(super) fn date(headers: &HeaderMap, name: HeaderName) -> Option<SystemTime> {
    let mut values = headers.get_all(name).into_iter();
    let first = values.next()?;
    if values.next().is_some() {
        return None;
    }
    let text = first.to_str().ok()?;
    httpdate::parse_http_date(text).ok().or_else(|| lenient_date(text))
}

/// Parses a date that `httpdate` rejects for its letter case or weekday, by fixing the case and trying each
/// weekday.
fn lenient_date(text: &str) -> Option<SystemTime> {
    const WEEKDAYS: [&str; 7] =
        ["Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday"];
    let (weekday, rest) = text.split_at(text.find([',', ' '])?);
    let mut rest = rest.to_ascii_lowercase().replace("gmt", "GMT");
    let month = rest.find(|letter: char| letter.is_ascii_alphabetic())?;
    rest[month..=month].make_ascii_uppercase();
    WEEKDAYS.into_iter().find_map(|day| {
        let day = if weekday.len() == 3 { &day[..3] } else { day };
        httpdate::parse_http_date(&format!("{day}{rest}")).ok()
    })
}

pub(crate) fn declared_length(head: &Head) -> Option<u64> {
    if head.status == StatusCode::NO_CONTENT {
        return Some(0);
    }
    number(head.headers.get(CONTENT_LENGTH)?.as_bytes())
}

/// Returns the sorted header names in `Vary`, or `None` if no request can match, as with `Vary: *`.
pub(crate) fn vary(headers: &HeaderMap) -> Option<Vec<HeaderName>> {
    let name = |member| HeaderName::from_bytes(member).ok().filter(|name| name != "*");
    let mut names = members(headers, &VARY).map(name).collect::<Option<Vec<_>>>()?;
    names.sort_by(|a, b| a.as_str().cmp(b.as_str()));
    names.dedup();
    Some(names)
}

#[cfg(test)]
mod tests {
    use super::super::fixtures::headers;
    use super::*;

    #[test]
    fn a_date_is_read_in_the_three_forms_and_no_other() {
        for (text, is_read) in [
            ("Sat, 02 Mar 2041 04:05:06 GMT", true),
            ("Saturday, 02-Mar-41 04:05:06 GMT", true),
            ("Sat Mar  2 04:05:06 2041", true),
            ("MON, 02 MAR 2041 04:05:06 gMT", true),
            ("Sat, 02 Mar 2041 04:05:06 UTC", false),
            ("Sat, 02 Mar 41 04:05:06 GMT", false),
            ("Sat 02 Mar 2041 04:05:06 GMT", false),
            ("Sat, 02 Mar 2041 4:05:06 GMT", false),
            ("Sat, 02 Mar 2041 04:05:06 GMT|date: Sat, 02 Mar 2041 04:05:07 GMT", false),
            ("0", false),
        ] {
            let read = date(&headers(&format!("date: {text}")), axios_core::header::DATE);
            let wanted = is_read.then_some("Sat, 02 Mar 2041 04:05:06 GMT");
            assert_eq!(read.map(httpdate::fmt_http_date).as_deref(), wanted, "{text}");
        }
    }

    #[test]
    fn a_star_or_a_bad_name_in_vary_matches_nothing() {
        for (lines, count) in [
            ("", Some(0)),
            ("vary: A, b,|vary: a", Some(2)),
            ("vary: a|vary: , *", None),
            ("vary: a b", None),
        ] {
            assert_eq!(vary(&headers(lines)).map(|names| names.len()), count, "{lines}");
        }
    }
}
