//! Getting from one page to the next.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use http::Method;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};

use crate::client_state::{Series, next_order};
use crate::config::Link;
use crate::formats::url::{self, Target, join};
use crate::{Body, Config, Error, ErrorKind, MaybeSend, RequestBuilder, Response, Result};

pub(super) trait NextPage: FnMut(&Response) -> Result<Option<Config>> + MaybeSend {}

impl<F: FnMut(&Response) -> Result<Option<Config>> + MaybeSend> NextPage for F {}

pub(super) enum Rule {
    Links,
    Function(Box<dyn NextPage>),
}

pub(super) struct Walk {
    first: RequestBuilder,
    rule: Rule,
    last: Option<Response>,
    /// A hash of each request so far.
    seen: BTreeSet<u64>,
    /// Held from the first page on, so that a later page is not a later call.
    series: Option<Arc<Series>>,
}

impl Walk {
    pub(super) fn new(first: RequestBuilder, rule: Rule) -> Self {
        Self { first, rule, last: None, seen: BTreeSet::new(), series: None }
    }

    pub(super) async fn next(&mut self) -> Result<Option<Response>> {
        let config = match self.last.take() {
            Some(page) => self.after(&page).map_err(|error| error.or_response(&page))?,
            None => Some(self.first.config.clone()),
        };
        let Some(mut config) = config else { return Ok(None) };
        let series = self.series.get_or_insert_with(|| Series::new(next_order()));
        config.series = Arc::downgrade(series);
        let request = self.first.client.request(config);
        let page = request.clone().await?;
        // A link may name this page by the URL that was asked for, or by any that it came by.
        let urls = page.redirects().iter().chain([page.url()]).map(ToString::to_string);
        let urls = urls.chain(request.get_uri());
        self.seen.extend(urls.filter_map(|url| identify(&url, &request.config)));
        self.last = Some(page.clone());
        Ok(Some(page))
    }

    fn after(&mut self, page: &Response) -> Result<Option<Config>> {
        let first = &self.first.config;
        let next = match &mut self.rule {
            Rule::Links => {
                let target = page.link_target("next").transpose()?;
                target.map(|target| linked(as_get(first.clone()), target, page))
            }
            Rule::Function(next) => match next(page)? {
                Some(upper) => Some(overlaid(first, upper, page)?),
                None => None,
            },
        };
        let Some(next) = next else { return Ok(None) };
        let url = self.first.client.request(next.clone()).get_uri()?;
        if identify(&url, &next).is_some_and(|request| self.seen.contains(&request)) {
            let message = "the pages form a loop: the next one has been read already";
            return Err(Error::new(ErrorKind::Decode, message));
        }
        Ok(Some(next))
    }
}

fn as_get(mut config: Config) -> Config {
    config.method = Some(Method::GET);
    if config.data.is_absent() {
        return config;
    }
    config.body(Body::default()).remove_header(CONTENT_TYPE).remove_header(CONTENT_LENGTH)
}

fn linked(mut config: Config, target: Target, page: &Response) -> Config {
    let stays = page.request().stays_on(&target.uri) && url::same_origin(page.url(), &target.uri);
    config.link = Some(Arc::new(Link { target, has_left_origin: !stays }));
    config
}

/// Unlike a plain merge, this keeps the first request's URL and body unless `upper` has its own.
fn overlaid(first: &Config, mut upper: Config, page: &Response) -> Result<Config> {
    let is_link = upper.get_url().is_some_and(|url| join::is_absolute(url.trim()));
    let mut link = None;
    if is_link {
        link = Some(url::parse(&upper.get_uri()?, Some(&page.url().to_string()))?);
    }
    if is_link || upper.url.is_none() {
        upper.url = first.url.clone();
        upper.link = first.link.clone();
    }
    if upper.data.is_absent() {
        upper.data = first.data.clone();
    }
    let merged = first.clone().merge(upper);
    Ok(match link {
        Some(target) => linked(merged, target, page),
        None => merged,
    })
}

/// Gives `None` for a request that equals no other, since its body is a stream.
fn identify(url: &str, config: &Config) -> Option<u64> {
    let mut body = Vec::new();
    if !config.get_body().identify(&mut body) {
        return None;
    }
    let mut hasher = DefaultHasher::new();
    (url, config.get_method(), body).hash(&mut hasher);
    for header in &config.get_headers() {
        header.hash(&mut hasher);
    }
    // An interceptor may make a cursor of these.
    let custom = config.keyed(|options| &options.custom);
    custom.map(|custom| custom.to_value().to_json()).hash(&mut hasher);
    Some(hasher.finish())
}
