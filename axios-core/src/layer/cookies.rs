//! The `HopLayer`s that send and store cookies, and that copy the XSRF token from its cookie to a header.

use std::sync::{Arc, Mutex};

use http::header::{COOKIE, SET_COOKIE};
use http::{HeaderMap, HeaderValue, Uri};
use percent_encoding::percent_decode;

use crate::adapter::Reply;
use crate::extend::{Call, HopLayer, NextHop};
use crate::formats::cookie_header::{name_and_value, split};
use crate::platform::lock;
use crate::{BoxFuture, Request, Result, parse_url};

/// The names of the cookies that this call's responses have set. They take precedence over cookies of the
/// same name in a `Cookie` header that the caller set.
#[derive(Default)]
struct SetInCall(Mutex<Vec<Vec<u8>>>);

pub(crate) struct SendCookies;

impl HopLayer for SendCookies {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        Box::pin(async move {
            let mut _place = None;
            loop {
                let jar = next.call().cookie_jar().cloned();
                let url = request.url().clone();
                let read_jar = move || jar.as_ref()?.header_for(&url);
                let in_jar = read_jar();

                let mut request = request.clone();
                add_cookies(&mut request, in_jar.as_ref(), next.call());
                add_xsrf_token(&mut request, next.call());
                match next.run_while(&request, move || read_jar() == in_jar).await {
                    Ok(outcome) => return outcome,
                    Err(place) => _place = Some(place),
                }
            }
        })
    }
}

pub(crate) struct StoreCookies;

impl HopLayer for StoreCookies {
    fn send<'a>(&'a self, request: &'a Request, next: NextHop<'a>) -> BoxFuture<'a, Result<Reply>> {
        let Some(jar) = next.call().cookie_jar() else { return next.run(request) };
        Box::pin(async move {
            // No caller waits for a background request, so the user might sign out while it is in flight. Its
            // response's cookies are therefore stored only if the jar's cookies for this URL are still the
            // ones that were sent.
            let is_in_background = next.call().is_in_background();
            let sent = request.headers().get(COOKIE).cloned();
            let url = request.url().clone();
            let jar = jar.clone();
            let stored = Mutex::new(Vec::new());
            let store = Arc::new(move |reply: &Reply| {
                let lines: Vec<_> = reply.headers().get_all(SET_COOKIE).iter().cloned().collect();
                // This closure can run twice for one response. Storing its cookies again would overwrite
                // newer ones.
                let is_new = std::mem::replace(&mut *lock(&stored), lines.clone()) != lines;
                if is_new && (!is_in_background || jar.header_for(&url) == sent) {
                    jar.store(&url, reply.headers());
                }
            });
            let store_early = store.clone();
            let reply = next.with_head_hook(move |reply| store_early(reply)).run(request).await?;
            store(&reply);
            for set in reply.headers().get_all(SET_COOKIE) {
                let name =
                    split(set.as_bytes()).next().map(|cookie| name_and_value(cookie).0.to_vec());
                lock(&next.call().state::<SetInCall>().0).extend(name);
            }
            Ok(reply)
        })
    }
}

fn add_cookies(request: &mut Request, in_jar: Option<&HeaderValue>, call: &Call<'_>) {
    let Some(in_jar) = in_jar else { return };
    let joined = if request.headers().contains_key(COOKIE) {
        join(request.headers(), in_jar.as_bytes(), &lock(&call.state::<SetInCall>().0))
    } else {
        in_jar.as_bytes().to_vec()
    };
    if let Some(cookies) = secret(&joined) {
        request.headers_mut().insert(COOKIE, cookies);
    }
}

fn add_xsrf_token(request: &mut Request, call: &Call<'_>) {
    let (origin, cookies) = xsrf_source(request, call);
    let config = request.config();
    let is_same_origin = || origin.is_some_and(|origin| request.stays_on(&origin));
    if config.get_with_xsrf_token().unwrap_or_else(is_same_origin)
        && let Some(token) = cookies.and_then(|cookies| find(&cookies, config.get_xsrf_cookie_name()))
        // Skip a token that is not a valid header value. Failing the call would give the server no chance to
        // set a valid cookie.
        && let Some(token) = secret(&token)
    {
        let name = config.get_xsrf_header_name();
        request.headers_mut().insert(name, token);
    }
}

/// Returns the origin that may receive the XSRF token, and the cookies to read the token from. In a browser,
/// both are the current page's. Elsewhere, both are those of the call's original URL, before any redirect.
fn xsrf_source(request: &Request, call: &Call<'_>) -> (Option<Uri>, Option<Vec<u8>>) {
    match call.cookie_jar() {
        Some(jar) => {
            let first = request.redirects().first().unwrap_or(request.url());
            let cookies = jar.header_for(first).map(|header| header.as_bytes().to_vec());
            (Some(first.clone()), cookies)
        }
        // A browser's WebSocket cannot send custom headers. The server can check `Origin` instead.
        None if request.config().get_upgrade().is_some() => {
            (None, call.adapter().readable_cookies().map(String::into_bytes))
        }
        None => {
            let page = call.adapter().origin().and_then(|page| parse_url(&page, None).ok());
            (page, call.adapter().readable_cookies().map(String::into_bytes))
        }
    }
}

fn find(cookies: &[u8], name: &str) -> Option<Vec<u8>> {
    let mut pairs = split(cookies).map(name_and_value);
    let (_, value) = pairs.find(|(key, value)| *key == name.as_bytes() && !value.is_empty())?;
    Some(percent_decode(value).collect())
}

/// Merges the caller's `Cookie` headers with the jar's cookies. The caller's cookies are listed first. If
/// both have a cookie of the same name, the caller's is used, unless that name is in `newer`.
fn join(headers: &HeaderMap, jar: &[u8], newer: &[Vec<u8>]) -> Vec<u8> {
    let name = |cookie| name_and_value(cookie).0;
    let is_replaced = |own| {
        newer.iter().any(|newer| newer == name(own)) && split(jar).any(|new| name(new) == name(own))
    };
    let lines = || headers.get_all(COOKIE).iter().map(HeaderValue::as_bytes);
    let mut own: Vec<_> = lines().collect();
    if lines().flat_map(split).any(is_replaced) {
        own = lines().flat_map(split).filter(|own| !is_replaced(own)).collect();
    }
    let is_shadowed =
        |cookie| own.iter().copied().flat_map(split).any(|own| name(own) == name(cookie));
    let from_jar = split(jar).filter(|cookie| !is_shadowed(cookie));
    own.iter().copied().chain(from_jar).collect::<Vec<_>>().join(&b"; "[..])
}

fn secret(bytes: &[u8]) -> Option<HeaderValue> {
    let mut value = HeaderValue::from_bytes(bytes).ok()?;
    value.set_sensitive(true);
    Some(value)
}
