//! Parses the `Alt-Svc` header (RFC 7838).

use std::net::Ipv6Addr;
use std::time::Duration;

const DEFAULT_MAX_AGE: Duration = Duration::from_secs(24 * 3600);
const MAX_MAX_AGE: Duration = Duration::from_secs(365 * 24 * 3600);
const MAX_HOST_SIZE: usize = 253;

/// Whether a response's `Alt-Svc` header offers HTTP/3. Replaces the origin's previous advertisement.
#[derive(Debug, PartialEq)]
pub(crate) enum Advertisement {
    Offered { alternative: Alternative, lifetime: Duration },
    NotOffered,
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Alternative {
    /// The host to connect to, or `None` for the origin's own host. An IPv6 address has no brackets.
    pub(crate) host: Option<String>,
    pub(crate) port: u16,
}

/// Parses a response's `Alt-Svc` lines, skipping malformed entries. `age` is the response's `Age`.
///
/// Returns `None` if every entry is malformed. Also returns `None` if the response has been cached for longer
/// than its advertisement is valid, since the response then shows nothing about what the server supports now.
pub(crate) fn parse<'a>(
    lines: impl Iterator<Item = &'a [u8]>,
    age: Duration,
) -> Option<Advertisement> {
    let lines = lines.filter_map(|line| str::from_utf8(line).ok());
    let mut advertisement = None;
    let mut is_outdated = false;
    for entry in lines.flat_map(|line| split(line, b',')) {
        if entry == "clear" {
            return Some(Advertisement::NotOffered);
        }
        let Some((protocol, alternative, max_age)) = parse_entry(entry) else { continue };
        let lifetime = max_age.saturating_sub(age);
        is_outdated |= protocol == "h3" && lifetime.is_zero() && !max_age.is_zero();
        match advertisement {
            Some(Advertisement::Offered { .. }) => {}
            _ if protocol == "h3" && !lifetime.is_zero() => {
                advertisement = Some(Advertisement::Offered { alternative, lifetime });
            }
            _ => advertisement = Some(Advertisement::NotOffered),
        }
    }
    advertisement.filter(|it| !is_outdated || *it != Advertisement::NotOffered)
}

fn parse_entry(entry: &str) -> Option<(&str, Alternative, Duration)> {
    let mut parts = split(entry, b';');
    let (protocol, authority) = parts.next()?.split_once('=')?;
    let (host, port) = unquote(authority)?.rsplit_once(':')?;
    let port = u16::try_from(number(port)?).ok().filter(|&port| port != 0)?;
    let host = if host.is_empty() { None } else { Some(parse_host(host)?) };
    let mut max_age = DEFAULT_MAX_AGE;
    for (name, value) in parts.filter_map(|parameter| parameter.split_once('=')) {
        if name.eq_ignore_ascii_case("ma") {
            let seconds = number(unquote(value).unwrap_or(value))?;
            max_age = Duration::from_secs(seconds).min(MAX_MAX_AGE);
        }
    }
    Some((protocol, Alternative { host, port }, max_age))
}

fn parse_host(host: &str) -> Option<String> {
    if let Some(address) = host.strip_prefix('[') {
        return Some(address.strip_suffix(']')?.parse::<Ipv6Addr>().ok()?.to_string());
    }
    let is_in_name = |byte: u8| byte.is_ascii_alphanumeric() || b"-._".contains(&byte);
    (host.len() <= MAX_HOST_SIZE && host.bytes().all(is_in_name)).then(|| host.to_ascii_lowercase())
}

/// Parses a string of digits, with no sign. Saturates at `u64::MAX`.
fn number(text: &str) -> Option<u64> {
    let is_number = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
    is_number.then(|| text.parse().unwrap_or(u64::MAX))
}

fn unquote(text: &str) -> Option<&str> {
    text.strip_prefix('"')?.strip_suffix('"')
}

fn split(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let pieces = axios_core::__private::split(text.as_bytes(), separator);
    pieces.filter_map(|piece| str::from_utf8(piece).ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(header: &str) -> Option<Advertisement> {
        parse(header.lines().map(str::as_bytes), Duration::from_secs(10))
    }

    #[test]
    fn the_first_fresh_h3_entry_is_used() {
        for (header, host, port, seconds) in [
            (r#"h3=":443""#, None, 443, 86_390),
            (r#"h3-29=":1"; ma=5, h3=":443"; ma=60; persist=1, h3=":2""#, None, 443, 50),
            (r#"quic=":1"; v="46,h3=\":9\";",h3="Alt.test:8";MA="60""#, Some("alt.test"), 8, 50),
            ("h2=\":1\"\nh3=\"[::1]:8\"; ma=99999999999999999999999", Some("::1"), 8, 31_535_990),
            (r#"h3=":1"; ma=10, h3=443, h3=":2""#, None, 2, 86_390),
        ] {
            let alternative = Alternative { host: host.map(String::from), port };
            let lifetime = Duration::from_secs(seconds);
            assert_eq!(
                read(header),
                Some(Advertisement::Offered { alternative, lifetime }),
                "{header}"
            );
        }
    }

    #[test]
    fn clear_and_a_list_without_h3_withdraw_the_offer() {
        for header in ["clear", r#"h3=":443", clear"#, r#"h2=":443""#, r#"h3=":443"; ma=0"#] {
            assert_eq!(read(header), Some(Advertisement::NotOffered), "{header}");
        }
    }

    #[test]
    fn an_offer_older_than_its_max_age_is_ignored() {
        for header in [r#"h3=":443"; ma=10"#, r#"h3-29=":443"; ma=5, h3=":443"; ma=5"#] {
            assert_eq!(read(header), None, "{header}");
        }
    }

    #[test]
    fn a_malformed_header_is_ignored() {
        let authorities =
            ["", ":", ":0", ":65536", ":+1", "a", "a b:1", "u@a:1", "::1:1", "[a]:1", "é:1"];
        let others =
            ["", "h3", "Clear", "h3=:443", r#"h3=":443"#, r#"h3=":1"; ma=-1"#, r#"h3=":1"; ma="#];
        for header in
            authorities.map(|it| format!("h3=\"{it}\"")).iter().map(String::as_str).chain(others)
        {
            assert_eq!(read(header), None, "{header}");
        }
    }
}
