//! URLs as text: joining, filling in and parsing.

mod base;
pub(crate) mod join;
mod parse;
pub(crate) mod path;

pub(crate) use base::Base;
pub use parse::basic_authorization;
pub(crate) use parse::{Target, normalize, parse, parse_anywhere};

pub(crate) use super::scheme::same_origin;

use crate::formats::redact::redact_url;
use crate::{Error, ErrorKind, Params, ParamsFormat};

/// Adds params to a URL. An existing query is extended and the fragment is dropped.
///
/// ```
/// # use axios_core as axios;
/// use axios::{Params, ParamsFormat, build_url};
///
/// let params = Params::new(&[("tag", "a b"), ("tag", "c")])?;
/// let url = build_url("/posts?page=2#top", &params, &ParamsFormat::classic());
/// assert_eq!(url, "/posts?page=2&tag=a+b&tag=c");
/// # Ok::<(), axios::Error>(())
/// ```
pub fn build_url(url: &str, params: &Params, format: &ParamsFormat) -> String {
    let mut url = join::without_fragment(url).to_owned();
    join::push_query(&mut url, &format.query(params));
    url
}

/// Normalizes a URL as a request's is, so that their origins can be compared. A relative one resolves
/// against `base`. Credentials and the fragment are dropped.
///
/// # Errors
/// If it is malformed, still relative, or not HTTP or HTTPS.
pub fn parse_url(url: &str, base: Option<&str>) -> crate::Result<http::Uri> {
    Ok(parse(url, base)?.uri)
}

pub(crate) fn invalid(url: &str, fault: &str) -> Error {
    let shown: String = redact_url(url).chars().take(200).collect();
    Error::new(ErrorKind::InvalidUrl, format!("\"{shown}\" {fault}"))
}
