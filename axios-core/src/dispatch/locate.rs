//! Where a request goes.

use crate::adapter::Adapter;
use crate::config::uri;
use crate::formats::url::{Target, invalid, join, normalize};
use crate::{Config, Result};

/// Where a config's request goes.
pub(super) fn locate(config: &Config, adapter: &dyn Adapter) -> Result<Target> {
    let query = uri::query(config)?;
    let is_simple = config.own().is_none_or(|own| !own.base_url.is_given())
        && config.levels().all(|level| level.path_params.is_unset());
    if is_simple
        && let Some(base) = config.defaults().and_then(|defaults| defaults.absolute_base())
        && let Some(uri) = base.extend(config.get_url().unwrap_or_default(), &query)
    {
        return Ok(Target { uri, authorization: None, on_base: true });
    }
    let address = uri::address(config)?;
    let base = uri::ambient_base(config, adapter);
    let has_scheme = join::is_absolute(&address) && !address.starts_with('/');
    if base.is_none() && !has_scheme {
        let fault = match config.get_base_url() {
            _ if address.starts_with("//") => "has no scheme: start it with http: or https:",
            Some(_) => "has no scheme: start the base URL with http:// or https://",
            None => "is a relative URL and the client has no base URL",
        };
        return Err(invalid(&address, fault));
    }
    normalize(&config.handshake_url(&address), base.as_deref(), &query)
}
