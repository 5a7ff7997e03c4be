//! Decides which origins may receive credentials. Origins are compared after parsing, never as text.

use http::{HeaderMap, HeaderName, HeaderValue, Uri, header};

use super::is_credential;
use crate::adapter::Adapter;
use crate::config::{Defaults, uri};
use crate::formats::scheme::as_http;
use crate::formats::secrets::{is_secret_field, is_secret_param};
use crate::formats::url::{self, Target};
use crate::{Config, ParamValue, Params};

/// Whether a request is addressed to an origin that may receive its client's default credentials.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Destination {
    /// The origin of the client's base URL or of a replica (another server for the same API). If the client
    /// has no base URL, every origin counts as the same.
    SameOrigin,
    CrossOrigin,
}

impl Destination {
    #[inline]
    pub(crate) fn of(target: &Target, config: &Config, adapter: &dyn Adapter) -> Self {
        if target.on_base {
            return Self::SameOrigin;
        }
        let Some(defaults) = config.defaults() else { return Self::SameOrigin };
        if defaults.base_url().is_none() {
            return Self::SameOrigin;
        }
        let options = &defaults.options;
        let is_same = match options.replicas.value() {
            Some(replicas) if replicas.owns_base_url(options.base_url.value()) => {
                !uri::overrides_base(config) || replicas.has_origin_of(&target.uri)
            }
            _ => base_origin(defaults, config, adapter)
                .is_some_and(|origin| url::same_origin(&origin, &target.uri)),
        };
        if is_same { Self::SameOrigin } else { Self::CrossOrigin }
    }

    /// Returns true if a default header may be sent to this destination.
    pub(crate) fn allows(self, config: &Config, name: &HeaderName, value: &HeaderValue) -> bool {
        self == Self::SameOrigin || !(name == header::HOST || is_credential(config, name, value))
    }
}

/// Parses a client's base URL. A relative base URL is resolved against `uri::ambient_base`, as a relative
/// request URL is.
pub(crate) fn base_origin(
    defaults: &Defaults,
    config: &Config,
    adapter: &dyn Adapter,
) -> Option<Uri> {
    if let Some(base) = defaults.absolute_base() {
        return Some(base.uri.clone());
    }
    let ambient = uri::ambient_base(config, adapter);
    let target = url::parse(defaults.base_url()?, ambient.as_deref()).ok()?;
    Some(target.uri)
}

/// Removes the credentials, `Host` and `Proxy-Authorization` from a request that is moving to another
/// origin.
pub(crate) fn leave_origin(config: &Config, headers: &mut HeaderMap) {
    let must_remove = |(name, value): &(&HeaderName, &HeaderValue)| {
        *name == header::PROXY_AUTHORIZATION
            || !Destination::CrossOrigin.allows(config, name, value)
    };
    let names: Vec<_> = headers.iter().filter(must_remove).map(|(name, _)| name.clone()).collect();
    for name in names {
        headers.remove(name);
    }
}

/// Returns the query parameters of a cross-origin call, leaving out those of the client's default parameters
/// that hold secrets. Returns `None` if the call is same-origin, or if there is no secret to remove.
pub(crate) fn cross_origin_params(config: &Config) -> Option<Params> {
    let defaults = &config.defaults()?.options.params;
    if defaults.is_unset() || !uri::overrides_base(config) {
        return None;
    }
    let secrets: Vec<_> =
        defaults.iter().filter(|(name, value)| holds_secret(name, value)).collect();
    if secrets.is_empty() {
        return None;
    }
    let adapter = &**config.get_adapter()?;
    let base = uri::ambient_base(config, adapter);
    let target = url::parse(&as_http(&uri::address(config).ok()?), base.as_deref()).ok()?;
    if Destination::of(&target, config, adapter) == Destination::SameOrigin {
        return None;
    }
    let mut admitted = defaults.clone();
    for (name, _) in secrets {
        admitted.set(name.to_owned(), ParamValue::Null);
    }
    if let Some(own) = config.own() {
        admitted.extend(own.params.clone());
    }
    Some(admitted)
}

fn holds_secret(name: &str, value: &ParamValue) -> bool {
    match value {
        _ if is_secret_param(name) => true,
        ParamValue::Map(pairs) => {
            pairs.iter().any(|(name, value)| is_secret_field(name) || holds_secret("", value))
        }
        ParamValue::List(items) => items.iter().any(|item| holds_secret("", item)),
        _ => false,
    }
}
