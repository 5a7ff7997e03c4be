//! Normalizing a URL into the `Uri` that goes on the wire.

use base64::prelude::{BASE64_STANDARD, Engine};
use bytes::Bytes;
use http::{HeaderValue, Uri};
use percent_encoding::percent_decode_str;

use super::{Base, invalid, join};
use crate::adapter::Adapter;
use crate::{Config, Result, platform};

/// An absolute URL, with the credentials that stood in it taken out.
pub(crate) struct Target {
    pub(crate) uri: Uri,
    pub(crate) authorization: Option<HeaderValue>,
    /// Whether it is already known to be on the origin of the client's base URL.
    pub(crate) on_base: bool,
}

/// Where a config's request goes.
pub(crate) fn locate(config: &Config, adapter: &dyn Adapter) -> Result<Target> {
    let query = super::query(config)?;
    let is_simple = config.own().is_none_or(|own| !own.base_url.is_given())
        && config.levels().all(|level| level.path_params.is_unset());
    if is_simple
        && let Some(base) = client_base(config, adapter)
        && let Some(uri) = base.extend(config.get_url().unwrap_or_default(), &query)
    {
        return Ok(Target { uri, authorization: None, on_base: true });
    }
    let address = super::address(config)?;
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

/// Resolves a URL by the WHATWG rules.
pub(crate) fn parse(url: &str, base: Option<&str>) -> Result<Target> {
    normalize(url, base, "")
}

fn normalize(url: &str, base: Option<&str>, query: &str) -> Result<Target> {
    let parsed = platform::parse_url(url, base)
        .map_err(|fault| invalid(url, &format!("is not a valid URL: {fault}")))?;
    if !matches!(parsed.scheme.as_str(), "http" | "https") {
        let fault =
            format!("has the scheme {}, and only http and https are supported", parsed.scheme);
        return Err(invalid(url, &fault));
    }
    let decoded = |text| percent_decode_str(text).collect::<Vec<u8>>();
    let authorization = (!parsed.username.is_empty() || !parsed.password.is_empty())
        .then(|| basic_authorization(&decoded(&parsed.username), &decoded(&parsed.password)));
    finish(parsed.bare, query, authorization)
}

/// Params join after parsing, so that they go out exactly as their format wrote them.
fn finish(mut url: String, query: &str, authorization: Option<HeaderValue>) -> Result<Target> {
    join::push_query(&mut url, query);
    let text = Bytes::from(url);
    match Uri::from_maybe_shared(text.clone()) {
        Ok(uri) => Ok(Target { uri, authorization, on_base: false }),
        Err(fault) => {
            Err(invalid(&String::from_utf8_lossy(&text), &format!("cannot be sent: {fault}")))
        }
    }
}

/// The value of an `Authorization` header for basic auth.
pub fn basic_authorization(username: &[u8], password: &[u8]) -> HeaderValue {
    let text = format!("Basic {}", BASE64_STANDARD.encode([username, password].join(&b':')));
    let mut value = HeaderValue::try_from(text).expect("base64 is valid in a header");
    value.set_sensitive(true);
    value
}

/// Whether two normalized URLs share scheme, host and port.
pub(crate) fn same_origin(a: &Uri, b: &Uri) -> bool {
    a.scheme() == b.scheme()
        && a.authority().map(|it| it.as_str()) == b.authority().map(|it| it.as_str())
}
