//! Normalizes a URL into the `Uri` that is sent on the wire.

use bytes::Bytes;
use http::{HeaderValue, Uri};
use percent_encoding::percent_decode_str;

use super::{invalid, join};
use crate::formats::scheme::as_http;
use crate::{Result, platform};

/// A parsed absolute URL. Any `user:password@` has been moved from `uri` to `authorization`.
pub(crate) struct Target {
    pub(crate) uri: Uri,
    pub(crate) authorization: Option<HeaderValue>,
    /// True if the URL is already known to have the same origin as the client's base URL.
    pub(crate) on_base: bool,
}

/// Resolves a URL by the WHATWG rules.
pub(crate) fn parse(url: &str, base: Option<&str>) -> Result<Target> {
    normalize(url, base, "")
}

/// Parses a URL whose base is not known yet. A relative URL is resolved against a placeholder origin.
pub(crate) fn parse_anywhere(url: &str) -> Result<Target> {
    parse(&as_http(url), Some("http://page.invalid/"))
}

pub(crate) fn normalize(url: &str, base: Option<&str>, query: &str) -> Result<Target> {
    let parsed = platform::parse_url(url, base)
        .map_err(|error| invalid(url, &format!("is not a valid URL: {error}")))?;
    if !matches!(parsed.scheme.as_str(), "http" | "https") {
        let reason =
            format!("has the scheme {}, and only http and https are supported", parsed.scheme);
        return Err(invalid(url, &reason));
    }
    let decoded = |text| percent_decode_str(text).collect::<Vec<u8>>();
    let has_credentials = !parsed.username.is_empty() || !parsed.password.is_empty();
    let authorization = has_credentials
        .then(|| basic_authorization(&decoded(&parsed.username), &decoded(&parsed.password)));
    finish(parsed.bare, query, authorization)
}

/// Appends the query to a parsed URL, and builds the `Target`. The query is added after URL parsing, so that
/// it is sent exactly as its `ParamsFormat` serialized it.
fn finish(mut url: String, query: &str, authorization: Option<HeaderValue>) -> Result<Target> {
    join::push_query(&mut url, query);
    let text = Bytes::from(url);
    match Uri::from_maybe_shared(text.clone()) {
        Ok(uri) => Ok(Target { uri, authorization, on_base: false }),
        Err(error) => {
            Err(invalid(&String::from_utf8_lossy(&text), &format!("cannot be sent: {error}")))
        }
    }
}

/// Returns the value of an `Authorization` header for Basic authentication.
pub fn basic_authorization(username: &[u8], password: &[u8]) -> HeaderValue {
    let credentials = [username, password].join(&b':');
    let text = format!("Basic {}", platform::encode_base64(&credentials));
    let mut value = HeaderValue::try_from(text).expect("base64 is valid in a header");
    value.set_sensitive(true);
    value
}
