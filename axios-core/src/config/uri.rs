//! The URL that a config names, as text.

use std::borrow::Cow;

use super::{Config, credentials};
use crate::adapter::Adapter;
use crate::formats::url::{self, invalid, join, path};
use crate::{Error, Result};

/// The URL that a config names, which may be relative.
pub(crate) fn get_uri(config: &Config) -> Result<String> {
    if let Some(link) = &config.link {
        return Ok(link.target.uri.to_string());
    }
    let mut url = address(config)?;
    join::push_query(&mut url, &query(config)?);
    Ok(url)
}

/// Whether the host, and any credentials before it, come from the request and not a default.
pub(crate) fn overrides_base(config: &Config) -> bool {
    config.get_base_url().is_none()
        || has_absolute_url(config)
        || config.own().is_some_and(|own| own.base_url.is_given())
}

pub(crate) fn has_absolute_url(config: &Config) -> bool {
    join::is_absolute(config.get_url().unwrap_or_default().trim())
}

/// The base and the URL joined, with path params filled in.
pub(crate) fn address(config: &Config) -> Result<String> {
    let url = config.get_url().unwrap_or_default().trim();
    let joined = match config.get_base_url() {
        Some(base) if !join::is_absolute(url) => join::join(base, url),
        _ if !config.get_allow_absolute_urls() && names_an_origin(url) => {
            return Err(invalid(url, "is an absolute URL and allowAbsoluteUrls is false"));
        }
        _ => join::without_fragment(url).to_owned(),
    };
    match config.keyed(|options| &options.path_params) {
        Some(params) => path::fill(&joined, &params),
        None => Ok(joined),
    }
}

/// URL parsers take more spellings than `scheme://`, such as `/\host` and `https:host`. A URL that
/// is relative stays on whatever it is resolved against, so two different bases show them all.
fn names_an_origin(text: &str) -> bool {
    let leaves = |base| {
        let resolved = url::parse(text, Some(base)).map(|target| target.uri.to_string());
        resolved.is_ok_and(|resolved| !resolved.starts_with(base))
    };
    join::is_absolute(text) || ["http://a.invalid/", "https://b.invalid/"].into_iter().any(leaves)
}

#[inline]
pub(crate) fn query(config: &Config) -> Result<String> {
    let Some(mut params) = config.keyed(|options| &options.params) else {
        return Ok(String::new());
    };
    if let Some(admitted) = credentials::params_off_origin(config) {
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

/// What the mock resolves a relative URL against.
pub const MOCK_BASE_URL: &str = "http://mock.test/";

/// What a URL that is still relative resolves against. A Unix socket needs no host.
pub(crate) fn ambient_base(config: &Config, adapter: &dyn Adapter) -> Option<String> {
    if config.get_socket_path().is_some() {
        return Some("http://localhost/".to_owned());
    }
    adapter.base_url()
}
