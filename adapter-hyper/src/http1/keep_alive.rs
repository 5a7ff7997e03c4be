//! `Keep-Alive: timeout=N`, by which a server says when it will close an idle connection.

use std::time::Duration;

use http::{HeaderMap, HeaderName};

static KEEP_ALIVE: HeaderName = HeaderName::from_static("keep-alive");

/// How long the connection may be idle. That is less than the server says, since its clock started
/// earlier and the next request takes time to get there.
#[inline]
pub(super) fn limit(headers: &HeaderMap) -> Option<Duration> {
    // Most responses have none, and among a few names comparing is quicker than hashing.
    let name = headers.keys().find(|name| **name == KEEP_ALIVE)?;
    let value = headers[name].to_str().ok()?;
    let mut parameters = value.split([',', ';']).filter_map(|pair| pair.split_once('='));
    let (_, seconds) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("timeout"))?;
    let seconds = seconds.trim().trim_matches('"').parse().ok()?;
    let said = Duration::from_secs(seconds);
    let margin = (said / 2).min(Duration::from_secs(1));
    Some(said - margin)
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
