//! What may be printed of a URL or a header.

use std::fmt;

use http::{HeaderMap, HeaderName, HeaderValue};

use super::secrets::{is_authentication_header, is_secret_param};

pub(crate) const HIDDEN: &str = "***";

/// Any header may hold a key, so only those known to be harmless are shown.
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

/// A URL, well-formed or not, without its credentials, query values and fragment.
pub fn redact_url(url: &str) -> String {
    // What follows the comma is a body.
    if let Some((label, _)) = url.split_once(',')
        && label
            .trim_start()
            .get(.."data:".len())
            .is_some_and(|scheme| scheme.eq_ignore_ascii_case("data:"))
    {
        return format!("{label},{HIDDEN}");
    }
    let (url, _) = url.split_once('#').filter(|(_, rest)| !rest.contains('@')).unwrap_or((url, ""));
    // A URL parser takes any run of slashes, of either kind, for the two before a host.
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

/// Whether what stands before this value is a name. A bare token in base64 ends in `=` or `==`.
pub(crate) fn is_named(value: &str) -> bool {
    !value.is_empty() && !value.starts_with('=')
}

/// The `@` that ends the credentials. A password with an unescaped `/`, `?` or `#` makes the
/// authority look like `user:word`, and then the last `@` of all is the one.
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

/// What else a log may show, to explain redirects, caching, upgrades and limits.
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

/// As much of a header as is no secret: cookies' names, a URL's path, a scheme of authentication.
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

/// A value that begins with no known scheme may be a bare token.
fn scheme_name(value: &str) -> String {
    let scheme = value.split(' ').next().unwrap_or_default();
    match scheme.to_ascii_lowercase().as_str() {
        "basic" | "bearer" | "digest" => format!("{scheme} {HIDDEN}"),
        _ => HIDDEN.to_owned(),
    }
}

/// serde quotes the value that it could not take, and that may be a secret.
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
