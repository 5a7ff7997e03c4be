//! Normalizing a URL into the `Uri` that goes on the wire.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http::{HeaderValue, Uri};
use percent_encoding::percent_decode_str;

use super::{invalid, join};
use crate::adapter::Adapter;
use crate::{Config, Result, platform};

/// An absolute URL, with the credentials that stood in it taken out.
pub(crate) struct Target {
    pub(crate) uri: Uri,
    pub(crate) authorization: Option<HeaderValue>,
}

/// Where a config's request goes.
pub(crate) fn locate(config: &Config, adapter: &dyn Adapter) -> Result<Target> {
    let (address, query) = (super::address(config)?, super::query(config)?);
    if is_normal(&address) {
        return finish(address, &query, None);
    }
    let base = ambient_base(config, adapter);
    let has_scheme = join::is_absolute(&address) && !address.starts_with('/');
    if base.is_none() && !has_scheme {
        let fault = match config.get_base_url() {
            _ if address.starts_with("//") => "has no scheme: start it with http: or https:",
            Some(_) => "has no scheme: start the base URL with http:// or https://",
            None => "is a relative URL and the client has no base URL",
        };
        return Err(invalid(&address, fault));
    }
    normalize(&address, base.as_deref(), &query)
}

/// What a URL that is still relative resolves against. A Unix socket needs no host.
pub(crate) fn ambient_base(config: &Config, adapter: &dyn Adapter) -> Option<String> {
    let on_socket = config.get_socket_path().map(|_| "http://localhost/".to_owned());
    on_socket.or_else(|| adapter.base_url())
}

/// Resolves a URL by the WHATWG rules.
pub(crate) fn parse(url: &str, base: Option<&str>) -> Result<Target> {
    normalize(url, base, "")
}

fn normalize(url: &str, base: Option<&str>, query: &str) -> Result<Target> {
    let parsed = platform::parse_url(url, base)
        .map_err(|fault| invalid(url, &format!("is not a valid URL: {fault}")))?;
    if !matches!(parsed.scheme.as_str(), "http" | "https") {
        let fault =
            format!("has the scheme {}, and only http and https are supported", parsed.scheme);
        return Err(invalid(url, &fault));
    }
    let decoded = |text| percent_decode_str(text).collect::<Vec<u8>>();
    let authorization = (!parsed.username.is_empty() || !parsed.password.is_empty())
        .then(|| basic_authorization(&decoded(&parsed.username), &decoded(&parsed.password)));
    finish(parsed.bare, query, authorization)
}

/// Params join after parsing, so that they go out exactly as their format wrote them.
fn finish(mut url: String, query: &str, authorization: Option<HeaderValue>) -> Result<Target> {
    join::push_query(&mut url, query);
    let text = Bytes::from(url);
    match Uri::from_maybe_shared(text.clone()) {
        Ok(uri) => Ok(Target { uri, authorization }),
        Err(fault) => {
            Err(invalid(&String::from_utf8_lossy(&text), &format!("cannot be sent: {fault}")))
        }
    }
}

/// The value of an `Authorization` header for basic auth.
pub fn basic_authorization(username: &[u8], password: &[u8]) -> HeaderValue {
    let text = format!("Basic {}", BASE64_STANDARD.encode([username, password].join(&b':')));
    let mut value = HeaderValue::try_from(text).expect("base64 is valid in a header");
    value.set_sensitive(true);
    value
}

/// Whether two normalized URLs share scheme, host and port.
pub(crate) fn same_origin(a: &Uri, b: &Uri) -> bool {
    a.scheme() == b.scheme()
        && a.authority().map(|it| it.as_str()) == b.authority().map(|it| it.as_str())
}

/// Bytes that the WHATWG parser leaves alone in both a path and a query.
const PLAIN: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0_u8);
    while byte < 128 {
        table[byte as usize] = byte.is_ascii_alphanumeric()
            || matches!(byte, b'!' | b'$'..=b'&' | b'('..=b'/' | b':' | b';' | b'=' | b'?' | b'@')
            || matches!(byte, b'[' | b']' | b'_' | b'~');
        byte += 1;
    }
    table
};

/// Whether the WHATWG parser would give this URL back unchanged. Most URLs pass, and checking
/// costs a fraction of parsing. A `false` is always safe.
fn is_normal(url: &str) -> bool {
    let (rest, default_port): (_, &[u8]) = match url.as_bytes() {
        [b'h', b't', b't', b'p', b's', b':', b'/', b'/', rest @ ..] => (rest, b"443"),
        [b'h', b't', b't', b'p', b':', b'/', b'/', rest @ ..] => (rest, b"80"),
        _ => return false,
    };
    let Some(slash) = rest.iter().position(|&byte| byte == b'/') else { return false };
    let (authority, tail) = rest.split_at(slash);
    let (host, port_is_normal) = match authority.iter().rposition(|&byte| byte == b':') {
        Some(at) => {
            let port = &authority[at + 1..];
            (&authority[..at], port != default_port && is_decimal(port, 65_535))
        }
        None => (authority, true),
    };
    let mut previous = 0;
    let is_plain = |&byte: &u8| {
        let may_be_dot_segment = previous == b'/' && (byte == b'.' || byte == b'%');
        previous = byte;
        PLAIN[usize::from(byte)] && !may_be_dot_segment
    };
    port_is_normal && is_normal_host(host) && tail.iter().all(is_plain)
}

fn is_normal_host(host: &[u8]) -> bool {
    let mut labels = host.split(|&byte| byte == b'.');
    // A host whose last label is a number is an IPv4 address, in any of many spellings.
    if labels.clone().next_back().is_some_and(|last| last.first().is_some_and(u8::is_ascii_digit)) {
        return (0..4).all(|_| labels.next().is_some_and(|label| is_decimal(label, 255)))
            && labels.next().is_none();
    }
    labels.all(|label| {
        !label.is_empty()
            && !label.starts_with(b"xn--")
            && label.iter().all(|byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-'))
    })
}

fn is_decimal(digits: &[u8], most: u32) -> bool {
    let value = digits.iter().try_fold(0_u32, |sum, &byte| {
        (byte.is_ascii_digit() && sum <= most).then(|| sum * 10 + u32::from(byte - b'0'))
    });
    !matches!(digits, [] | [b'0', _, ..]) && value.is_some_and(|value| value <= most)
}

#[cfg(all(test, not(target_arch = "wasm32")))]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn ordinary_urls_skip_the_parser() {
        for url in ["https://api.example.com/v1/users?a[]=1", "http://127.0.0.1:8080/a.json"] {
            assert!(is_normal(url), "{url}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 4000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn a_url_that_skips_the_parser_is_one_that_it_would_not_change(
            scheme in "https?",
            host in "(a|b-|xn--a|0x1|0|01|9|255|256|A|)(\\.(a|0|1|01|255|256|0x|)){0,4}",
            port in "(|||:|:0|:80|:443|:080|:8080|:65535|:65536)",
            tail in "(/|\\.|%2e|a|b|\\?|[ -~]){0,6}",
        ) {
            let url = format!("{scheme}://{host}{port}/{tail}");
            if is_normal(&url) {
                prop_assert_eq!(platform::parse_url(&url, None).map(|parsed| parsed.bare), Ok(url));
            }
        }
    }
}
