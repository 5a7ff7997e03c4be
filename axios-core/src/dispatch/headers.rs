//! A config's headers, flattened into the map that is sent.

use std::sync::Arc;

use http::header::{ACCEPT, ACCEPT_ENCODING, RANGE, USER_AGENT};
use http::{HeaderMap, HeaderValue};

use crate::adapter::{Adapter, Capability};
use crate::config::credentials::{self, Destination};
use crate::config::{Defaults, Options};
use crate::formats::coding;
use crate::formats::url::Target;
use crate::{Config, Result, platform};

/// Returns the headers to send. Most requests add nothing to their client's headers, and so share one
/// cached map.
#[inline]
pub(super) fn flatten(
    config: &Config,
    adapter: &dyn Adapter,
    target: &Target,
) -> Result<Arc<HeaderMap>> {
    let destination = Destination::of(target, config, adapter);
    let can_use_cached = |defaults: &&Arc<Defaults>| {
        config.own().is_none_or(leaves_headers_alone)
            && destination == Destination::SameOrigin
            && target.authorization.is_none()
            && config.upgrade.is_none()
            && !defaults.options.headers.has_layer_for(config.get_method())
    };
    let shared = config.defaults().filter(can_use_cached).map(|defaults| &defaults.plain_headers);
    if let Some(headers) = shared.and_then(|shared| shared.get()) {
        return Ok(headers.clone());
    }
    let headers = Arc::new(compose(config, adapter, target, destination)?);
    if let Some(shared) = shared {
        let _ = shared.set(headers.clone());
    }
    Ok(headers)
}

fn leaves_headers_alone(own: &Options) -> bool {
    own.headers.is_empty()
        && own.sensitive_headers.is_empty()
        && !own.auth.is_given()
        && !own.decompress.is_given()
        && !own.adapter.is_given()
}

/// Builds the header map. Each step overrides the headers from earlier steps.
fn compose(
    config: &Config,
    adapter: &dyn Adapter,
    target: &Target,
    destination: Destination,
) -> Result<HeaderMap> {
    let mut headers = HeaderMap::with_capacity(6);
    let is_platform_handshake = platform::HOST_MAKES_WEBSOCKETS && config.upgrade.is_some();
    if !is_platform_handshake {
        headers.insert(ACCEPT, HeaderValue::from_static("application/json, text/plain, */*"));
        if !adapter.has(Capability::Browser) {
            add_agent_and_encoding(config, &mut headers);
        }
    }
    add_defaults(config, destination, &mut headers);
    add_own(config, &mut headers);
    credentials::authorize(config, target, destination, &mut headers)?;
    credentials::mark_sensitive(config, &mut headers);
    Ok(headers)
}

fn add_agent_and_encoding(config: &Config, headers: &mut HeaderMap) {
    const AGENT: &str = concat!("axios-rs/", env!("CARGO_PKG_VERSION"));
    headers.insert(USER_AGENT, HeaderValue::from_static(AGENT));
    // Do not request compression together with `Range`: part of a compressed body cannot be decoded.
    let ranged =
        config.levels().any(|level| level.headers.names(&RANGE, Some(config.get_method())));
    if config.get_decompress()
        && !ranged
        && let Some(codings) = coding::accepted()
    {
        headers.insert(ACCEPT_ENCODING, codings);
    }
}

fn add_defaults(config: &Config, destination: Destination, headers: &mut HeaderMap) {
    if !config.drops_default_headers()
        && let Some(defaults) = config.defaults()
    {
        let admitted = |name: &_, value: &_| destination.allows(config, name, value);
        defaults.options.headers.apply(config.get_method(), headers, &admitted);
    }
}

fn add_own(config: &Config, headers: &mut HeaderMap) {
    if let Some(own) = config.own() {
        own.headers.apply(config.get_method(), headers, &|_, _| true);
    }
}
