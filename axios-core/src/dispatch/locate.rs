//! Resolving a request's URL.

use http::Uri;

use crate::adapter::Adapter;
use crate::config::uri;
use crate::config::uri::MOCK_BASE_URL;
use crate::formats::scheme::as_http;
use crate::formats::url::{Target, invalid, join, normalize, path};
use crate::{Config, Result};

/// Resolves the URL that a config's request is sent to.
#[inline]
pub(super) fn locate(config: &Config, adapter: &dyn Adapter) -> Result<Target> {
    let query = uri::query(config)?;
    if let Some(uri) = extend_base(config, &query) {
        return Ok(Target { uri, authorization: None, on_base: true });
    }
    let address = uri::address(config)?;
    // The mock supplies a base URL when the client has none. Do not use it for a URL such as `//host`:
    // outside the browser, a real adapter would reject that URL even with a base URL.
    let is_usable = |base: &String| {
        base != MOCK_BASE_URL || !address.starts_with("//") || cfg!(target_arch = "wasm32")
    };
    let base = uri::ambient_base(config, adapter).filter(is_usable);
    let has_scheme = join::is_absolute(&address) && !address.starts_with('/');
    if base.is_none() && !has_scheme {
        let reason = match config.get_base_url() {
            _ if address.starts_with("//") => "has no scheme: start it with http: or https:",
            Some(_) => "has no scheme: start the base URL with http:// or https://",
            None => "is a relative URL and the client has no base URL",
        };
        return Err(invalid(&address, reason));
    }
    // A `ws:` or `wss:` base URL also works for plain HTTP calls on the same client, such as a token
    // request.
    let is_on_base = !uri::has_absolute_url(config);
    let address = if is_on_base { as_http(&address) } else { config.handshake_url(&address) };
    normalize(&address, base.as_deref(), &query)
}

/// The fast path, which needs no URL parser: appends a plain path to the client's base URL. Returns
/// `None` in every other case, including errors.
fn extend_base(config: &Config, query: &str) -> Option<Uri> {
    if config.own().is_some_and(|own| own.base_url.is_given()) {
        return None;
    }
    let base = config.defaults()?.absolute_base()?;
    let url = config.get_url().unwrap_or_default();
    match config.keyed(|options| &options.path_params) {
        Some(params) => base.extend(&path::fill(url, &params).ok()?, query),
        None => base.extend(url, query),
    }
}
