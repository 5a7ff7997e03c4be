//! Cookies and XSRF tokens, as hop layers.

use http::header::COOKIE;
use http::{HeaderMap, HeaderValue, Uri};
use percent_encoding::percent_decode;

use crate::adapter::{Capability, Reply};
use crate::config::CookieLayers;
use crate::extend::{Call, HopLayer, NextHop};
use crate::formats::jar::{CookieJar, Cookies, name_and_value, split};
use crate::formats::url;
use crate::{BoxFuture, Request, Result};

/// Cookies are added outside the user's hop layers, so that those see them. They are stored inside
/// them, so that each reply from the server sets its cookies and no other answer does.
pub(crate) const COOKIE_LAYERS: CookieLayers =
    CookieLayers { send: &SendCookies, store: &StoreCookies };

struct SendCookies;

impl HopLayer for SendCookies {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        let mut request = request.clone();
        add_cookies(&mut request, next.call());
        add_xsrf_token(&mut request, next.call());
        Box::pin(async move { next.run(&request).await })
    }
}

struct StoreCookies;

impl HopLayer for StoreCookies {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        let Some(jar) = jar_of(request, next.call()) else { return next.run(request) };
        Box::pin(async move {
            let reply = next.run(request).await?;
            // Nobody can wait for a background request, so its user may have signed out meanwhile.
            let sent = request.headers().get(COOKIE).map(HeaderValue::as_bytes);
            if !next.call().is_in_background() || jar.header_for(request.url()).as_deref() == sent {
                jar.store(request.url(), reply.headers());
            }
            Ok(reply)
        })
    }
}

/// The jar that a request uses. A browser keeps its cookies to itself.
pub(super) fn jar_of<'a>(request: &'a Request, call: &Call<'a>) -> Option<&'a CookieJar> {
    match request.config().get_cookies() {
        _ if call.adapter().has(Capability::Browser) => None,
        Cookies::Off => None,
        Cookies::On => Some(call.family_state()),
        Cookies::In(jar) => Some(jar),
    }
}

fn add_cookies(request: &mut Request, call: &Call<'_>) {
    let in_jar = jar_of(request, call).and_then(|jar| jar.header_for(request.url()));
    if let Some(cookies) = in_jar.and_then(|in_jar| secret(&join(request.headers(), &in_jar))) {
        request.headers_mut().insert(COOKIE, cookies);
    }
}

fn add_xsrf_token(request: &mut Request, call: &Call<'_>) {
    let (origin, cookies) = xsrf_source(request, call);
    let config = request.config();
    let is_same_origin = || origin.is_some_and(|origin| request.stays_on(&origin));
    if config.get_with_xsrf_token().unwrap_or_else(is_same_origin)
        && let Some(token) = cookies.and_then(|cookies| find(&cookies, config.get_xsrf_cookie_name()))
        // Failing on a token that no header can hold would keep the server from replacing it.
        && let Some(token) = secret(&token)
    {
        let name = config.get_xsrf_header_name();
        request.headers_mut().insert(name, token);
    }
}

/// The origin that an XSRF token is for, and its cookies: the page's in a browser, and natively
/// the first hop's.
fn xsrf_source(request: &Request, call: &Call<'_>) -> (Option<Uri>, Option<Vec<u8>>) {
    match jar_of(request, call) {
        Some(jar) => {
            let first = request.redirects().first().unwrap_or(request.url());
            (Some(first.clone()), jar.header_for(first))
        }
        None => {
            let page = call.adapter().origin().and_then(|page| url::parse(&page, None).ok());
            (page.map(|page| page.uri), call.adapter().readable_cookies().map(String::into_bytes))
        }
    }
}

fn find(cookies: &[u8], name: &str) -> Option<Vec<u8>> {
    let mut pairs = split(cookies).map(name_and_value);
    let (_, value) = pairs.find(|(key, value)| *key == name.as_bytes() && !value.is_empty())?;
    Some(percent_decode(value).collect())
}

/// The user's own cookies, then the jar's of other names.
fn join(headers: &HeaderMap, jar: &[u8]) -> Vec<u8> {
    let own = || headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes);
    let name = |cookie| name_and_value(cookie).0;
    let kept =
        split(jar).filter(|cookie| !own().flat_map(split).any(|own| name(own) == name(cookie)));
    own().chain(kept).collect::<Vec<_>>().join(&b"; "[..])
}

fn secret(bytes: &[u8]) -> Option<HeaderValue> {
    let mut value = HeaderValue::from_bytes(bytes).ok()?;
    value.set_sensitive(true);
    Some(value)
}
