//! Parses `Keep-Alive: timeout=N`, with which a server announces when it will close an idle connection.

use std::time::Duration;

use http::{HeaderMap, HeaderName};

static KEEP_ALIVE: HeaderName = HeaderName::from_static("keep-alive");

/// Returns how long the connection may stay idle. This is less than the server's timeout, since the
/// server's clock started earlier and the next request takes time to arrive.
#[inline]
pub(super) fn limit(headers: &HeaderMap) -> Option<Duration> {
    // Most responses lack this header, and with so few names a linear search is faster than hashing.
    let name = headers.keys().find(|name| **name == KEEP_ALIVE)?;
    let value = headers[name].to_str().ok()?;
    let mut parameters = value.split([',', ';']).filter_map(|pair| pair.split_once('='));
    let (_, seconds) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("timeout"))?;
    let seconds = seconds.trim().trim_matches('"').parse().ok()?;
    let advertised = Duration::from_secs(seconds);
    let margin = (advertised / 2).min(Duration::from_secs(1));
    Some(advertised - margin)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_limit_leaves_a_margin() {
        for (value, milliseconds) in [
            ("timeout=5", Some(4000)),
            ("max=100, Timeout = \"2\"", Some(1000)),
            ("timeout=1; max=5", Some(500)),
            ("timeout=0", Some(0)),
            ("timeout=-1", None),
            ("max=5", None),
            ("300", None),
        ] {
            let headers = HeaderMap::from_iter([(KEEP_ALIVE.clone(), value.parse().unwrap())]);
            assert_eq!(limit(&headers), milliseconds.map(Duration::from_millis), "{value}");
        }
    }
}
