//! Flattening a config's headers, and keeping default credentials at home.

use std::sync::Arc;

use http::header::{ACCEPT, ACCEPT_ENCODING, AUTHORIZATION, RANGE, USER_AGENT};
use http::{HeaderMap, HeaderValue};

use crate::adapter::Adapter;
use crate::config::{Auth, Setting};
use crate::url::Target;
use crate::{Config, Error, Result, coding};

pub(super) fn flatten(
    config: &Config,
    adapter: &dyn Adapter,
    browser: bool,
    target: &Target,
) -> Result<Arc<HeaderMap>> {
    let at_home = target.on_base || super::locate::is_home(config, adapter, &target.uri);
    let adds_nothing = config.own().is_none_or(|own| {
        own.headers.is_empty()
            && own.sensitive_headers.is_empty()
            && !own.auth.is_given()
            && !own.decompress.is_given()
            && !own.adapter.is_given()
    });
    let usual = config.defaults().filter(|defaults| {
        adds_nothing
            && at_home
            && target.authorization.is_none()
            && !defaults.options.headers.has_layer_for(config.get_method())
    });
    if let Some(headers) = usual.and_then(|defaults| defaults.plain_headers.get()) {
        return Ok(headers.clone());
    }
    let headers = Arc::new(compose(config, browser, at_home, target)?);
    if let Some(defaults) = usual {
        let _ = defaults.plain_headers.set(headers.clone());
    }
    Ok(headers)
}

fn compose(config: &Config, browser: bool, at_home: bool, target: &Target) -> Result<HeaderMap> {
    const AGENT: &str = concat!("axios-rs/", env!("CARGO_PKG_VERSION"));
    let method = config.get_method();
    let mut headers = HeaderMap::with_capacity(6);
    headers.insert(ACCEPT, HeaderValue::from_static("application/json, text/plain, */*"));
    if !browser {
        headers.insert(USER_AGENT, HeaderValue::from_static(AGENT));
        // A range of a compressed body cannot be decoded.
        let ranged = config.levels().any(|level| level.headers.names(&RANGE, Some(method)));
        if let Some(codings) = coding::accepted().filter(|_| config.get_decompress() && !ranged) {
            headers.insert(ACCEPT_ENCODING, codings);
        }
    }

    // At each level `auth` beats credentials in the URL, which beat the header.
    let in_own_url = crate::config::uri::overrides_base(config);
    let defaults = config.defaults().map(|defaults| (&*defaults.options, at_home));
    let mut auth = Setting::Inherited;
    for (own, level) in [(false, defaults), (true, config.own().map(|own| (own, true)))] {
        if let Some((level, trusted)) = level {
            if own || !config.drops_default_headers() {
                level.headers.apply(method, &mut headers, &|name, value| {
                    trusted || !(name == http::header::HOST || config.is_credential(name, value))
                });
            }
            if level.overrides_auth(Some(method)) {
                auth = Setting::Inherited;
            }
        }
        if let Some(credentials) = target.authorization.as_ref().filter(|_| own == in_own_url) {
            headers.insert(AUTHORIZATION, credentials.clone());
        }
        if let Some((level, true)) = level.filter(|(level, _)| level.auth.is_given()) {
            auth = Auth::merge(&auth, &level.auth);
            match auth.value() {
                Some(auth) if auth.parts().0.contains(':') => {
                    return Err(Error::bad_option("auth", "a user name cannot hold a colon"));
                }
                Some(auth) => drop(headers.insert(AUTHORIZATION, auth.header())),
                None => forget_default_auth(
                    config,
                    target.authorization.as_ref().filter(|_| !in_own_url),
                    &mut headers,
                ),
            }
        }
    }
    for (name, value) in &mut headers {
        if config.is_credential(name, value) {
            value.set_sensitive(true);
        }
    }
    Ok(headers)
}

/// `auth: null` takes back what a default `auth` or the base URL wrote, and leaves a plain header.
fn forget_default_auth(config: &Config, from_base: Option<&HeaderValue>, headers: &mut HeaderMap) {
    let default = config.defaults().and_then(|it| it.options.auth.value());
    if headers.get(AUTHORIZATION) == default.map(Auth::header).as_ref().or(from_base) {
        headers.remove(AUTHORIZATION);
    }
}
