//! Cookies and XSRF tokens, applied on each hop.

use http::header::COOKIE;
use http::{HeaderMap, HeaderValue, Uri};
use percent_encoding::percent_decode_str;

use crate::dispatch::Call;
use crate::jar::pairs;
use crate::{Request, jar, url};

/// The jar's cookies for a URL, as a `Cookie` header holds them.
fn from_jar(call: &Call<'_>, url: &Uri) -> Option<String> {
    jar::of(call)?.header_for(url)
}

/// Which jar a call uses, and what that would send to a URL.
pub(crate) fn identity(call: &Call<'_>, url: &Uri) -> Option<(*const (), Option<String>)> {
    jar::of(call).map(|jar| (std::ptr::from_ref(jar).cast(), jar.header_for(url)))
}

pub(crate) fn store(call: &Call<'_>, url: &Uri, headers: &HeaderMap) {
    if let Some(jar) = jar::of(call) {
        jar.store(url, headers);
    }
}

/// A hop's request with its cookies and XSRF header, or `None` if it needs neither.
pub(crate) fn dress(
    call: &Call<'_>,
    browser: bool,
    request: &Request,
    first: &Request,
    visited: &[Uri],
) -> Option<Box<Request>> {
    if !browser && jar::of(call).is_none() {
        return None;
    }
    let mut dressed = Box::new(request.clone());
    // A page's own origin is "the same origin" in a browser, and the first hop's is natively.
    let (home, readable) = if browser {
        let page = call.adapter.origin().and_then(|page| url::parse(&page, None).ok());
        (page.map(|page| page.uri), call.adapter.readable_cookies())
    } else {
        let joined = from_jar(call, request.url()).map(|cookies| join(request.headers(), &cookies));
        if let Some(cookies) = joined.and_then(|joined| secret(&joined)) {
            dressed.headers_mut().insert(COOKIE, cookies);
        }
        (Some(first.url().clone()), from_jar(call, first.url()))
    };
    let same_origin = || // Once the hops have left, the way back was another origin's choice.
        home.is_some_and(|home| visited.iter().chain([request.url()]).all(|it| url::same_origin(&home, it)));
    if call.config.get_with_xsrf_token().unwrap_or_else(same_origin)
        && let Some(token) = readable.and_then(|all| find(&all, call.config.get_xsrf_cookie_name()))
        // Failing on a token that no header can hold would keep the server from replacing it.
        && let Some(token) = secret(&token)
    {
        let name = call.config.get_xsrf_header_name();
        dressed.headers_mut().insert(name, token);
    }
    Some(dressed)
}

fn find(cookies: &str, name: &str) -> Option<Vec<u8>> {
    let (_, value) = pairs(cookies).find(|(key, value)| *key == name && !value.is_empty())?;
    Some(percent_decode_str(value).collect())
}

/// The user's own cookies, then the jar's of other names.
fn join(headers: &HeaderMap, jar: &str) -> Vec<u8> {
    let own: Vec<_> = headers
        .get_all(COOKIE)
        .iter()
        .map(|value| String::from_utf8_lossy(value.as_bytes()))
        .collect();
    let is_own = |name| own.iter().any(|cookies| pairs(cookies).any(|(key, _)| key == name));
    let kept =
        pairs(jar).filter(|(name, _)| !is_own(*name)).map(|(k, v)| format!("{k}={v}").into());
    own.iter().cloned().chain(kept).collect::<Vec<_>>().join("; ").into_bytes()
}

fn secret(bytes: &[u8]) -> Option<HeaderValue> {
    let mut value = HeaderValue::from_bytes(bytes).ok()?;
    value.set_sensitive(true);
    Some(value)
}
