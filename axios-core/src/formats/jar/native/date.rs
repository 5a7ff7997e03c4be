//! The lenient parser for a cookie's `Expires` date (RFC 6265bis, section 5.1.1).

use std::ops::RangeInclusive;

use super::Time;

const MONTHS: [&[u8; 3]; 12] = [
    b"jan", b"feb", b"mar", b"apr", b"may", b"jun", b"jul", b"aug", b"sep", b"oct", b"nov", b"dec",
];

/// Parses a cookie date. Each word is tried as the time, day, month and year, in that order, skipping the
/// fields that are already set. The first match is used. A time zone is ignored.
pub(super) fn parse(date: &[u8]) -> Option<Time> {
    let mut time = None;
    let mut day = None;
    let mut month = None;
    let mut year = None;
    for word in date.split(is_delimiter) {
        let number = |digits| leading_number(word, digits).map(|(number, _)| number);
        if time.is_none()
            && let Some(found) = time_of_day(word)
        {
            time = Some(found);
        } else if day.is_none()
            && let Some(found) = number(1..=2)
        {
            day = Some(found);
        } else if month.is_none()
            && let Some(found) = month_named(word)
        {
            month = Some(found);
        } else if year.is_none() {
            year = number(2..=4);
        }
    }
    let year = match year? {
        year @ 0..70 => year + 2000,
        year @ 70..100 => year + 1900,
        year => year,
    };
    let [hour, minute, second] = time?;
    let day = day?;
    let month = month?;
    let is_valid = year >= 1601
        && (1..=days_in(month, year)).contains(&day)
        && hour < 24
        && minute < 60
        && second < 60;
    if !is_valid {
        return None;
    }
    let days = days_since_1970(year, month, day);
    Some(((days * 24 + hour) * 60 + minute) * 60 + second)
}

fn is_delimiter(byte: &u8) -> bool {
    matches!(byte, b'\t' | b' '..=b'/' | b';'..=b'@' | b'['..=b'`' | b'{'..=b'~')
}

/// Parses the number at the start of `word`, and returns it with the rest of the word.
fn leading_number(word: &[u8], digits: RangeInclusive<usize>) -> Option<(i64, &[u8])> {
    let length = word.iter().take_while(|byte| byte.is_ascii_digit()).count();
    if !digits.contains(&length) {
        return None;
    }
    let (number, rest) = word.split_at(length);
    let value = number.iter().fold(0, |sum, digit| sum * 10 + i64::from(digit - b'0'));
    Some((value, rest))
}

fn time_of_day(word: &[u8]) -> Option<[i64; 3]> {
    let (hour, rest) = leading_number(word, 1..=2)?;
    let (minute, rest) = leading_number(rest.strip_prefix(b":")?, 1..=2)?;
    let (second, _) = leading_number(rest.strip_prefix(b":")?, 1..=2)?;
    Some([hour, minute, second])
}

/// Returns the index of the month that `word` names. January is 0.
fn month_named(word: &[u8]) -> Option<usize> {
    let start = word.get(..3)?;
    MONTHS.iter().position(|name| name.eq_ignore_ascii_case(start))
}

fn leap_days_through(year: i64) -> i64 {
    year / 4 - year / 100 + year / 400
}

fn days_in(month: usize, year: i64) -> i64 {
    let february = 28 + leap_days_through(year) - leap_days_through(year - 1);
    [31, february, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31][month]
}

fn days_since_1970(year: i64, month: usize, day: i64) -> i64 {
    let in_years = (year - 1970) * 365 + leap_days_through(year - 1) - leap_days_through(1969);
    let in_months: i64 = (0..month).map(|earlier| days_in(earlier, year)).sum();
    in_years + in_months + day - 1
}

#[cfg(test)]
mod tests {
    use std::time::{Duration, UNIX_EPOCH};

    #[test]
    fn dates_parse_in_any_format() {
        let leap_day = Some(1_582_983_907);
        for (date, time) in [
            ("Thu, 01 Jan 1970 00:00:00 UTC", Some(0)),
            ("Thursday, 01-Jan-70 00:00:01 GMT", Some(1)),
            ("Wed, 31 Dec 1969 23:59:59 GMT", Some(-1)),
            ("Sat, 29 Feb 2020 13:45:07 GMT", leap_day),
            ("Mon, 29-FEB-20 13:45:7 +0200", leap_day),
            ("Sat Feb 29 13:45:07 2020", leap_day),
            ("\"2020 february 29th 13:45:07.5\"", leap_day),
            ("13:45:07 29/Feb/2020 14:00:00 2021", leap_day),
            ("1 Jan 69 0:0:0", Some(3_124_224_000)),
            ("1 Jan 1601 0:0:0", Some(-11_644_473_600)),
            ("1 Jan 1600 0:0:0", None),
            ("29 Feb 2100 0:0:0", None),
            ("0 Jan 2020 0:0:0", None),
            ("1 Jan 2020 24:00:00", None),
            ("1 Jan 2020 00:00:001", None),
            ("1 Jan 20200 0:0:0", None),
            ("1 Jan 2020", None),
            ("2020-02-29T13:45:07Z", None),
            ("", None),
        ] {
            assert_eq!(super::parse(date.as_bytes()), time, "{date}");
        }
    }

    #[test]
    fn it_agrees_with_the_http_date_parser_for_centuries() {
        for seconds in (0..20_000_000_000).step_by(9_999_991) {
            let date = httpdate::fmt_http_date(UNIX_EPOCH + Duration::from_secs(seconds));
            assert_eq!(super::parse(date.as_bytes()), Some(seconds as i64), "{date}");
        }
    }
}
