//! Where a request goes.

use http::Uri;

use crate::adapter::Adapter;
use crate::config::uri;
use crate::url::{Base, Target, invalid, join, normalize, same_origin};
use crate::{Config, Result};

/// Where a config's request goes.
pub(crate) fn locate(config: &Config, adapter: &dyn Adapter) -> Result<Target> {
    let query = uri::query(config)?;
    let is_simple = config.own().is_none_or(|own| !own.base_url.is_given())
        && config.levels().all(|level| level.path_params.is_unset());
    if is_simple
        && let Some(base) = client_base(config, adapter)
        && let Some(uri) = base.extend(config.get_url().unwrap_or_default(), &query)
    {
        return Ok(Target { uri, authorization: None, on_base: true });
    }
    let address = uri::address(config)?;
    let base = ambient_base(config, adapter);
    let has_scheme = join::is_absolute(&address) && !address.starts_with('/');
    if base.is_none() && !has_scheme {
        let fault = match config.get_base_url() {
            _ if address.starts_with("//") => "has no scheme: start it with http: or https:",
            Some(_) => "has no scheme: start the base URL with http:// or https://",
            None => "is a relative URL and the client has no base URL",
        };
        return Err(invalid(&address, fault));
    }
    normalize(&address, base.as_deref(), &query)
}

fn client_base<'a>(config: &'a Config, adapter: &dyn Adapter) -> Option<&'a Base> {
    let defaults = config.defaults()?;
    let parse = || Base::new(defaults.base_url()?, ambient_base(config, adapter).as_deref());
    defaults.base.get_or_init(parse).as_ref()
}

/// Whether a URL is on the origin of the client's base URL, or the client has none.
pub(crate) fn is_home(config: &Config, adapter: &dyn Adapter, url: &Uri) -> bool {
    config.defaults().is_none_or(|defaults| defaults.base_url().is_none())
        || client_base(config, adapter).is_some_and(|base| same_origin(&base.uri, url))
}

/// What a URL that is still relative resolves against. A Unix socket needs no host.
fn ambient_base(config: &Config, adapter: &dyn Adapter) -> Option<String> {
    let on_socket = config.get_socket_path().map(|_| "http://localhost/".to_owned());
    on_socket.or_else(|| adapter.base_url())
}
