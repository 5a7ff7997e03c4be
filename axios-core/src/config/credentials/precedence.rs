//! Chooses a request's `Authorization` header when the request, its client and the client's parents can each
//! provide credentials.

use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderValue};

use super::Destination;
use crate::config::{Auth, Options, Ownership, Setting, uri};
use crate::formats::url::{self, Target, join};
use crate::{Config, Error, Result};

/// Applies `auth` and the URL's credentials to `headers`. On entry, `headers` holds any `Authorization` that
/// was set as an ordinary header: the request's, or else the client's.
pub(crate) fn authorize(
    config: &Config,
    target: &Target,
    destination: Destination,
    headers: &mut HeaderMap,
) -> Result<()> {
    let defaults = if destination == Destination::SameOrigin { config.defaults() } else { None };
    let default_auth = defaults.map_or(&Setting::Inherited, |defaults| &defaults.options.auth);
    let own_auth = config.own().map_or(&Setting::Inherited, |own| &own.auth);
    let auth = Auth::merge(default_auth, own_auth);
    let in_url = target.authorization.as_ref();
    let has_own_header = config
        .own()
        .is_some_and(|own| own.headers.names(&AUTHORIZATION, Some(config.get_method())));

    let value = match (&auth, in_url) {
        // Credentials that are set on the request.
        (Setting::Set(auth), _) if own_auth.is_given() => basic(auth)?,
        (_, Some(in_url)) if uri::overrides_base(config) => in_url.clone(),
        _ if has_own_header => return Ok(()),
        // Credentials that are set on the client.
        (Setting::Set(auth), _) => basic(auth)?,
        (Setting::Inherited, Some(in_base)) => in_base.clone(),
        // `auth: null` removes the Basic credentials, and also any `Authorization` header that they would
        // have overridden.
        (Setting::Removed, _) if in_url.is_some() || default_auth.value().is_some() => {
            headers.remove(AUTHORIZATION);
            return Ok(());
        }
        _ => return Ok(()),
    };
    headers.insert(AUTHORIZATION, value);
    Ok(())
}

fn basic(auth: &Auth) -> Result<HeaderValue> {
    let (username, _) = auth.parts();
    if username.contains(':') {
        return Err(Error::bad_option("auth", "a user name cannot hold a colon"));
    }
    Ok(auth.header())
}

/// Returns true if a layer must leave `Authorization` alone, because the request, or a child client that
/// inherited the layer, sets or removes that header. A request's credentials override even the layers set on
/// that request. A client's credentials do not override that client's layers.
pub(crate) fn overrides_layer(config: &Config, ownership: Option<&Ownership>) -> bool {
    let method = config.get_method();
    let by_options =
        |own: &Options| own.auth.is_given() || own.headers.names(&AUTHORIZATION, Some(method));
    let by_url =
        uri::overrides_base(config) && uri::address(config).is_ok_and(|url| in_url(&url).is_some());
    let by_child = |ownership: &Ownership| {
        ownership.overridden.iter().any(|scope| scope.as_ref().is_none_or(|scope| scope == method))
    };
    config.own().is_some_and(by_options) || by_url || ownership.is_some_and(by_child)
}

/// Prepares `lower` for `upper` to be merged into it, so that `upper`'s credentials win. Otherwise `lower`'s
/// `auth` option, for example, would override `upper`'s `Authorization` header.
pub(crate) fn yield_to_upper(lower: &mut Options, upper: &Options) {
    if upper.auth.is_given() {
        lower.override_layers(None);
        lower.headers.forget(&AUTHORIZATION);
    } else if in_base_url(upper).is_some() {
        lower.override_layers(None);
        lower.auth = Setting::Inherited;
    } else if upper.headers.scopes_of(&AUTHORIZATION).next().is_some() {
        for method in upper.headers.scopes_of(&AUTHORIZATION) {
            lower.override_layers(method);
        }
        let removed = take_from_base_url(lower);
        let in_url = if upper.base_url.is_given() { None } else { removed };
        let basic = take_auth(lower).or(in_url);
        // Turn `lower`'s Basic credentials into a plain header, which has the lowest precedence. They then
        // still apply to the methods for which `upper` sets no header.
        if let Some(basic) = basic
            && !upper.headers.names(&AUTHORIZATION, None)
        {
            lower.headers.forget(&AUTHORIZATION);
            lower.headers.scope(None).insert(AUTHORIZATION, Some(basic));
        }
    }
}

/// Removes `auth` and returns it as a header value. An invalid `auth` is left in place, so that the call
/// that would use it reports the error.
fn take_auth(options: &mut Options) -> Option<HeaderValue> {
    let value = basic(options.auth.value()?).ok()?;
    options.auth = Setting::Inherited;
    Some(value)
}

fn take_from_base_url(options: &mut Options) -> Option<HeaderValue> {
    let value = in_base_url(options)?;
    let bare = join::without_userinfo(options.base_url.value()?);
    options.base_url = Setting::Set(bare.into());
    Some(value)
}

pub(crate) fn in_base_url(options: &Options) -> Option<HeaderValue> {
    in_url(options.base_url.value()?)
}

/// Returns the `Authorization` value for the user name and password in a URL, which may be relative.
fn in_url(text: &str) -> Option<HeaderValue> {
    if !text.contains('@') {
        return None;
    }
    url::parse_anywhere(text).ok()?.authorization
}
