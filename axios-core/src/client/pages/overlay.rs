//! Builds the next page's config from the first request and the config that the `pages_by` callback returned.

use std::sync::Arc;

use percent_encoding::percent_decode_str;

use crate::config::Link;
use crate::formats::url::{self, Target, join};
use crate::{Config, ParamValue, RequestBuilder, Response, Result};

pub(super) fn linked(mut config: Config, mut target: Target, page: &Response) -> Config {
    let request = page.request();
    let is_same_origin =
        request.stays_on(&target.uri) && request.shares_credentials(page.url(), &target.uri);
    // Replace this replica's base URL in the link with the base URL that stands for all the replicas, since
    // this replica might be removed before the next page is requested.
    if is_same_origin
        && request.is_for_any_replica()
        && let Some(on_service) = request.as_service_url(&target.uri)
    {
        target.uri = on_service;
    }
    config.link = Some(Arc::new(Link { target, has_left_origin: !is_same_origin }));
    config
}

/// Merges `upper` over the first request's config. Unlike `Config::merge`, this keeps the first request's URL
/// and body unless `upper` sets them, and a query parameter in `upper` also replaces one of the same name
/// that is written in the URL string.
pub(super) fn overlaid(
    first: &RequestBuilder,
    mut upper: Config,
    page: &Response,
) -> Result<Config> {
    let next_url = upper.get_url().map(|url| url.trim().to_owned());
    let is_absolute = next_url.as_deref().is_some_and(join::is_absolute);
    let is_reference = next_url.as_deref().is_some_and(|url| is_reference(url, page));
    let mut link = if is_absolute { Some(upper.get_uri()?) } else { None };
    let new_names = names_of(&upper, page.config());
    if link.is_some() || next_url.is_none() {
        upper.url = first.config.url.clone();
        upper.link = first.config.link.clone();
    }
    if upper.data.is_absent() {
        upper.data = first.config.data.clone();
    }
    let mut merged = first.config.clone().merge(upper);

    if let Some(url) = merged.get_url() {
        let (path, query) = join::split_query(url);
        let mut url = path.to_owned();
        join::push_query(&mut url, &without(query, &new_names));
        if next_url.is_some() && !is_absolute {
            for name in names_in(join::split_query(&url).1) {
                merged = merged.param(name, ParamValue::Null);
            }
        }
        merged = merged.url(url);
    }
    if is_reference && !is_absolute {
        link = Some(with_params(&merged, first, page)?);
    }
    let Some(link) = link else { return Ok(merged) };
    let target = url::parse(&link, Some(&page.url().to_string()))?;
    Ok(linked(merged, target, page))
}

/// Returns true if the relative URL `next` looks like a link from the server. Such a link is resolved against
/// the current page's URL. Any other relative URL is joined to the base URL.
fn is_reference(next: &str, page: &Response) -> bool {
    let base = page.request().replica_base_url().or(page.config().get_base_url());
    let base = base.and_then(|base| url::parse(base, Some(&page.url().to_string())).ok());
    let base_path = base.as_ref().map_or("", |base| base.uri.path().trim_end_matches('/'));
    let is_under = |path: &str| {
        path.strip_prefix(base_path).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
    };
    // If the current page's URL repeats the base path, as in `/api/api/users`, then a `next` of `/api/users`
    // is joined to the base URL too, to repeat it again.
    let is_doubled = page.url().path().strip_prefix(base_path).is_some_and(is_under);
    next.starts_with('?')
        || (!base_path.is_empty() && is_under(join::split_query(next).0) && !is_doubled)
}

/// Returns the config's URL with its query parameters added. They are left out if pagination has moved to
/// another origin.
fn with_params(config: &Config, first: &RequestBuilder, page: &Response) -> Result<String> {
    let mut url = config.get_url().unwrap_or_default().trim().to_owned();
    let first_url = url::parse(&first.get_uri()?, Some(&page.url().to_string()))?;
    if page.request().shares_credentials(&first_url.uri, page.url()) {
        let bare = first.client.request(config.clone().url("")).get_uri()?;
        let params = without(join::split_query(&bare).1, &names_in(join::split_query(&url).1));
        join::push_query(&mut url, &params);
    }
    Ok(url)
}

/// Returns the names of `config`'s query parameters, both as they were set and as serialized with the query
/// format set in `call`.
fn names_of(config: &Config, call: &Config) -> Vec<String> {
    let params = config.get_params();
    let mut names = names_in(&call.get_params_format().query(&params));
    names.extend(params.resolved().into_iter().map(|(name, _)| name.to_owned()));
    names
}

fn name_of(pair: &str) -> String {
    let name = pair.split('=').next().unwrap_or_default().replace('+', " ");
    percent_decode_str(&name).decode_utf8_lossy().into_owned()
}

fn names_in(query: &str) -> Vec<String> {
    query.split('&').filter(|pair| !pair.is_empty()).map(name_of).collect()
}

fn without(query: &str, names: &[String]) -> String {
    let kept: Vec<_> = query.split('&').filter(|pair| !names.contains(&name_of(pair))).collect();
    kept.join("&")
}
