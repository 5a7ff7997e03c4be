//! A client's absolute base URL, parsed once.

use bytes::Bytes;
use http::Uri;
use http::uri::{Parts, PathAndQuery};

use super::{join, parse};
use crate::formats::scheme::as_http;

pub(crate) struct Base {
    /// The parsed base URL. Default credentials are sent only to its origin.
    pub(crate) uri: Uri,
    /// The base URL's path without trailing slashes. Set only if the base URL is already normalized and has
    /// nothing but an origin and a path. `None` disables the fast path in `extend`.
    prefix: Option<String>,
}

impl Base {
    pub(crate) fn new(text: &str) -> Option<Self> {
        let uri = parse::parse(&as_http(text), None).ok()?.uri;
        let prefix = uri.path().trim_end_matches('/');
        let rebuilt = format!("{}://{}{prefix}", uri.scheme_str()?, uri.authority()?);
        let prefix = (rebuilt == text.trim_end_matches('/')).then(|| prefix.to_owned());
        Some(Self { uri, prefix })
    }

    /// A fast path for joining `url` to the base and parsing the result. It handles the common case of a URL
    /// that needs no escaping or resolving. Returning `None` is always safe, since the caller then uses the
    /// parser.
    pub(crate) fn extend(&self, url: &str, query: &str) -> Option<Uri> {
        let prefix = self.prefix.as_deref()?;
        let path = url.strip_prefix('/').unwrap_or(url);
        if url.is_empty() || url.ends_with('?') || !is_plain(path) || join::is_absolute(url) {
            return None;
        }
        let query_len = if query.is_empty() { 0 } else { 1 + query.len() };
        let mut text = String::with_capacity(prefix.len() + 1 + path.len() + query_len);
        text.push_str(prefix);
        text.push('/');
        text.push_str(path);
        join::push_query(&mut text, query);
        let mut parts = Parts::default();
        parts.scheme = self.uri.scheme().cloned();
        parts.authority = self.uri.authority().cloned();
        parts.path_and_query = Some(PathAndQuery::from_maybe_shared(Bytes::from(text)).ok()?);
        Uri::from_parts(parts).ok()
    }
}

/// Returns true if the WHATWG URL parser would leave `text` unchanged. `text` is a path without its leading
/// slash, and any query.
fn is_plain(text: &str) -> bool {
    let mut after_slash = true;
    for byte in text.bytes() {
        let may_be_special_segment = after_slash && matches!(byte, b'.' | b'%' | b'/');
        if may_be_special_segment || !is_plain_byte(byte) {
            return false;
        }
        after_slash = byte == b'/';
    }
    true
}

fn is_plain_byte(byte: u8) -> bool {
    matches!(byte, b'a'..=b'z' | b'('..=b';' | b'?'..=b'[' | b'$'..=b'&' | b'!' | b'=' | b']' | b'_' | b'~')
}

#[cfg(all(test, not(target_arch = "wasm32")))]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;
    use crate::Params;
    use crate::formats::url::path;

    #[test]
    fn ordinary_urls_skip_the_parser() {
        let uri = Base::new("https://api.test/v1/").unwrap().extend("/users/7.json?a[]=1", "b=2");
        assert_eq!(uri.unwrap(), "https://api.test/v1/users/7.json?a[]=1&b=2");
    }

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 3000, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn skipping_the_parser_changes_nothing(
            base in "http://(a|a|a|a|A|u@a|a:80)(|/|/v1|/v1/|/v1//|/\\.\\./|/v1\\?k)",
            url in "(/|\\.|%2e|a|b|\\?|:|[ -~]){0,5}",
        ) {
            if let Some(uri) = Base::new(&base).unwrap().extend(&url, "") {
                prop_assert!(!join::is_absolute(&url));
                let parsed = parse::parse(&join::join(&base, &url), None).unwrap();
                prop_assert_eq!(uri.to_string(), parsed.uri.to_string());
            }
        }

        #[test]
        fn path_params_may_be_filled_in_before_joining(
            base in "http://a(|/|/v1|/\\{p\\})",
            url in "(/|/|\\{p\\}|\\{\\*p\\}|a|\\?|:|\\.){0,5}",
            value in "(a|a|/|\\.|:|[ -~]){0,4}",
        ) {
            let params = Params::new(&[("p", value)]).unwrap();
            if let Ok(filled) = path::fill(&url, &params)
                && let Some(uri) = Base::new(&base).unwrap().extend(&filled, "")
            {
                prop_assert!(!join::is_absolute(&url));
                let address = path::fill(&join::join(&base, &url), &params).unwrap();
                prop_assert_eq!(uri.to_string(), parse::parse(&address, None).unwrap().uri.to_string());
            }
        }
    }
}
