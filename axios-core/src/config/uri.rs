//! Builds a config's URL as text, before it is parsed and normalized.

use std::borrow::Cow;

use super::{Config, credentials};
use crate::adapter::Adapter;
use crate::formats::url::{self, invalid, join, path};
use crate::{Error, Result};

/// Returns a config's URL with its base URL and parameters. The result may be relative.
pub(crate) fn get_uri(config: &Config) -> Result<String> {
    if let Some(link) = &config.link {
        return Ok(link.target.uri.to_string());
    }
    let mut url = address(config)?;
    join::push_query(&mut url, &query(config)?);
    Ok(url)
}

/// Returns true if the URL's host, and any `user:password@` in it, come from the request and not from the
/// client's base URL.
pub(crate) fn overrides_base(config: &Config) -> bool {
    config.get_base_url().is_none()
        || has_absolute_url(config)
        || config.own().is_some_and(|own| own.base_url.is_given())
}

pub(crate) fn has_absolute_url(config: &Config) -> bool {
    join::is_absolute(config.get_url().unwrap_or_default().trim())
}

/// Returns the URL joined to the base URL, with path parameters filled in.
pub(crate) fn address(config: &Config) -> Result<String> {
    let url = config.get_url().unwrap_or_default().trim();
    let joined = match config.get_base_url() {
        Some(base) if !join::is_absolute(url) => join::join(base, url),
        _ if !config.get_allow_absolute_urls() && specifies_origin(url) => {
            return Err(invalid(url, "is an absolute URL and allowAbsoluteUrls is false"));
        }
        _ => join::without_fragment(url).to_owned(),
    };
    match config.keyed(|options| &options.path_params) {
        Some(params) => path::fill(&joined, &params),
        None => Ok(joined),
    }
}

/// Returns true if `text` specifies its own origin. URL parsers accept more forms than `scheme://`, such as
/// `/\host` and `https:host`. To detect them all, resolve `text` against two different bases: only a relative
/// URL keeps the base's origin both times.
fn specifies_origin(text: &str) -> bool {
    let changes_origin = |base| {
        let resolved = url::parse(text, Some(base)).map(|target| target.uri.to_string());
        resolved.is_ok_and(|resolved| !resolved.starts_with(base))
    };
    join::is_absolute(text)
        || ["http://a.invalid/", "https://b.invalid/"].into_iter().any(changes_origin)
}

#[inline]
pub(crate) fn query(config: &Config) -> Result<String> {
    let Some(mut params) = config.keyed(|options| &options.params) else {
        return Ok(String::new());
    };
    if let Some(admitted) = credentials::cross_origin_params(config) {
        params = Cow::Owned(admitted);
    }
    let limit = config.get_max_params_depth();
    if params.is_deeper_than(limit) {
        return Err(Error::bad_option(
            "params",
            format_args!("nested deeper than the maxParamsDepth of {limit}"),
        ));
    }
    Ok(config.get_params_format().query(&params))
}

/// The base URL against which the mock adapter resolves relative URLs.
pub const MOCK_BASE_URL: &str = "http://mock.test/";

/// Returns the URL to resolve against if the request URL is still relative after joining: the adapter's base
/// URL, or `localhost` for a Unix socket, which needs no host.
pub(crate) fn ambient_base(config: &Config, adapter: &dyn Adapter) -> Option<String> {
    if config.get_socket_path().is_some() {
        return Some("http://localhost/".to_owned());
    }
    adapter.base_url()
}
