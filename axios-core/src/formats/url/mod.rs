//! Joins and parses URLs, and fills in their path parameters.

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

/// Appends query parameters to a URL. An existing query is kept, and the fragment is dropped.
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

/// Parses and normalizes a URL in the same way as a request's URL, so that their origins can be compared.
///
/// A relative URL is resolved against `base`. Credentials and the fragment are dropped.
///
/// # Errors
/// Fails if the URL is malformed, is relative and has no base, or is not HTTP or HTTPS.
pub fn parse_url(url: &str, base: Option<&str>) -> crate::Result<http::Uri> {
    Ok(parse(url, base)?.uri)
}

pub(crate) fn invalid(url: &str, reason: &str) -> Error {
    let shown: String = redact_url(url).chars().take(200).collect();
    Error::new(ErrorKind::InvalidUrl, format!("\"{shown}\" {reason}"))
}
