//! Redacts secrets from URLs and headers, so that they are safe to print.

use std::fmt;

use http::{HeaderMap, HeaderName, HeaderValue};

use super::secrets::{is_authentication_header, is_secret_param};

pub(crate) const HIDDEN: &str = "***";

/// The headers whose values are safe to print. Any other header might contain a key, so its value is hidden.
const HARMLESS: &[&str] = &[
    "accept",
    "accept-encoding",
    "accept-language",
    "cache-control",
    "connection",
    "content-encoding",
    "content-length",
    "content-type",
    "date",
    "retry-after",
    "server",
    "transfer-encoding",
    "user-agent",
];

/// Hides a URL's credentials and query values, and removes its fragment. The URL may be malformed.
pub fn redact_url(url: &str) -> String {
    // In a `data:` URL, everything after the comma is the body, so hide it.
    if let Some((label, _)) = url.split_once(',')
        && label
            .trim_start()
            .get(.."data:".len())
            .is_some_and(|scheme| scheme.eq_ignore_ascii_case("data:"))
    {
        return format!("{label},{HIDDEN}");
    }
    let (url, _) = url.split_once('#').filter(|(_, rest)| !rest.contains('@')).unwrap_or((url, ""));
    // URL parsers accept any number of slashes or backslashes in place of the `//` before the host.
    let slashes =
        url.find(['/', '\\']).filter(|&at| url[..at].ends_with(':') || url.starts_with("//"));
    let start = slashes.map_or(0, |at| url.len() - url[at..].trim_start_matches(['/', '\\']).len());
    let start = if url[..start].contains(['?', '@']) { 0 } else { start };
    let (scheme, rest) = url.split_at(start);
    let (user, rest) = match end_of_credentials(rest) {
        Some(at) => (HIDDEN, &rest[at..]),
        None => ("", rest),
    };
    let rest = rest.split('#').next().unwrap_or_default();
    let (path, query) = rest.split_once('?').unwrap_or((rest, ""));
    let mut out = format!("{scheme}{user}{path}");
    for (index, pair) in query.split('&').filter(|pair| !pair.is_empty()).enumerate() {
        out.push(if index == 0 { '?' } else { '&' });
        if let Some((name, _)) = pair.split_once('=').filter(|(_, value)| is_named(value)) {
            out.extend([name, "="]);
        }
        out.push_str(HIDDEN);
    }
    out
}

/// Returns true if `value`, the text after the first `=`, shows that its source was a real `name=value` pair.
/// A bare base64 token ending in `=` or `==` also splits like a pair, but its `value` is empty or `=`.
pub(crate) fn is_named(value: &str) -> bool {
    !value.is_empty() && !value.starts_with('=')
}

/// Returns the position of the `@` that ends a URL's credentials. If the password has an unescaped `/`, `?`
/// or `#`, the authority ends early and looks like a host with an invalid port: `user:pa/ss@host` gives
/// `user:pa`. In that case, returns the URL's last `@`.
fn end_of_credentials(after_scheme: &str) -> Option<usize> {
    let authority = after_scheme.split(['/', '?', '#']).next().unwrap_or_default();
    let port = authority.rsplit(['@', ']']).next().and_then(|host| host.split_once(':'));
    let broken = port.is_some_and(|(_, port)| port.parse::<u16>().is_err());
    if broken { after_scheme.rfind('@') } else { authority.rfind('@') }
}

pub(crate) fn header<'a>(name: &HeaderName, value: &'a HeaderValue) -> &'a str {
    if value.is_sensitive() || !HARMLESS.contains(&name.as_str()) {
        return HIDDEN;
    }
    value.to_str().unwrap_or(HIDDEN)
}

/// Headers besides `HARMLESS` whose values appear in the log of requests and responses, to help debug
/// redirects, caching, upgrades and rate limits.
const USEFUL: &[&str] = &[
    "accept-ranges",
    "age",
    "allow",
    "alt-svc",
    "content-range",
    "etag",
    "expires",
    "host",
    "if-match",
    "if-modified-since",
    "if-none-match",
    "if-range",
    "keep-alive",
    "last-modified",
    "pragma",
    "range",
    "sec-websocket-version",
    "trailer",
    "upgrade",
    "vary",
    "via",
    "x-request-id",
];

/// Returns a header value for the log, keeping the parts that are not secret, such as cookie names, a URL's
/// path or the authentication scheme.
pub(crate) fn header_for_log(name: &HeaderName, value: &HeaderValue) -> String {
    let text = String::from_utf8_lossy(value.as_bytes());
    match name.as_str() {
        "cookie" => text.split(';').map(cookie_name).collect::<Vec<_>>().join("; "),
        "set-cookie" => {
            let (pair, attributes) = text.split_at(text.find(';').unwrap_or(text.len()));
            cookie_name(pair) + attributes
        }
        _ if is_authentication_header(name) => scheme_name(&text),
        _ if value.is_sensitive() || is_secret_param(name.as_str()) => HIDDEN.to_owned(),
        "location" | "content-location" | "referer" | "origin" => redact_url(&text),
        other if USEFUL.contains(&other) || other.contains("ratelimit") => text.into_owned(),
        _ => header(name, value).to_owned(),
    }
}

fn cookie_name(pair: &str) -> String {
    match pair.trim().split_once('=') {
        Some((name, value)) if is_named(value) => format!("{name}={HIDDEN}"),
        _ => HIDDEN.to_owned(),
    }
}

/// Returns the authentication scheme with the rest of the value hidden. A value that does not start with a
/// known scheme may be a bare token, so all of it is hidden.
fn scheme_name(value: &str) -> String {
    let scheme = value.split(' ').next().unwrap_or_default();
    match scheme.to_ascii_lowercase().as_str() {
        "basic" | "bearer" | "digest" => format!("{scheme} {HIDDEN}"),
        _ => HIDDEN.to_owned(),
    }
}

/// Removes the offending value from a serde error message, since that value may be a secret.
pub(crate) fn without_value(message: &str) -> String {
    let quotes_value = ["invalid type", "invalid value", "unknown variant"]
        .iter()
        .any(|start| message.starts_with(start));
    match (message.find(['"', '`']), message.rfind(", expected ")) {
        (Some(start), Some(end)) if quotes_value && start < end => {
            format!("{}{}", message[..start].trim_end(), &message[end..])
        }
        _ => message.to_owned(),
    }
}

pub(crate) struct Headers<'a>(pub(crate) &'a HeaderMap);

impl fmt::Debug for Headers<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map()
            .entries(self.0.iter().map(|(name, value)| (name, header(name, value))))
            .finish()
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn urls_lose_credentials_and_query_values() {
        for (url, shown) in [
            ("https://h.test/a", "https://h.test/a"),
            ("https://u:pw@h.test/a?k=v&token#frag", "https://***@h.test/a?k=***&***"),
            ("https://h.test:8/@me?next=//u:p@x", "https://h.test:8/@me?next=***"),
            ("http://u:p/w@h.test/a", "http://***@h.test/a"),
            ("http://u:p#w@h.test/a", "http://***@h.test/a"),
            ("http://[::1]:80/@me", "http://[::1]:80/@me"),
            ("http:///u:pw@h.test/", "http:///***@h.test/"),
            ("http:\\u:pw@h.test/", "http:\\***@h.test/"),
            ("u:pw@proxy.test:8080", "***@proxy.test:8080"),
            ("/a?c2VjcmV0MQ==&c2VjcmV0MTI=&k=c2VjcmV0MQ==", "/a?***&***&k=***"),
            ("data:text/plain,secret", "data:text/plain,***"),
            ("/users?mail=a@b", "/users?mail=***"),
        ] {
            assert_eq!(super::redact_url(url), shown);
        }
    }
}
