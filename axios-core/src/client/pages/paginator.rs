//! Fetching each page in turn, and detecting pagination loops.

use std::collections::BTreeSet;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;

use http::Method;
use http::header::{CONTENT_LENGTH, CONTENT_TYPE};

use super::overlay::{linked, overlaid};
use crate::client_state::{Series, next_order};
use crate::{Body, Config, Error, ErrorKind, MaybeSend, RequestBuilder, Response, Result, Value};

pub(super) trait NextPage: FnMut(&Response) -> Result<Option<Config>> + MaybeSend {}

impl<F: FnMut(&Response) -> Result<Option<Config>> + MaybeSend> NextPage for F {}

pub(super) enum Rule {
    Links,
    Function(Box<dyn NextPage>),
}

pub(super) struct Paginator {
    first: RequestBuilder,
    rule: Rule,
    last: Option<Response>,
    /// The hashes of all the page requests so far, to detect a loop.
    seen: BTreeSet<u64>,
    last_request: Option<u64>,
    /// The content hashes of the pages so far, while the same request is repeated to get each next page (as
    /// in Elasticsearch's scroll API).
    scrolled: BTreeSet<u64>,
    /// The first page's sequence number, which orders calls by start time. Later pages reuse it, so queues
    /// and shutdowns do not treat them as new calls.
    order: Option<u64>,
}

impl Paginator {
    pub(super) fn new(first: RequestBuilder, rule: Rule) -> Self {
        Self {
            first,
            rule,
            last: None,
            seen: BTreeSet::new(),
            last_request: None,
            scrolled: BTreeSet::new(),
            order: None,
        }
    }

    pub(super) async fn next(&mut self) -> Result<Option<Response>> {
        let config = match self.last.take() {
            Some(page) => self.after(&page).map_err(|error| error.or_response(&page))?,
            None => Some(self.first.config.clone()),
        };
        let Some(mut config) = config else { return Ok(None) };
        let series = Series::new(*self.order.get_or_insert_with(next_order));
        config.series = Arc::downgrade(&series);
        let request = self.first.client.request(config);
        let page = request.clone().await?;
        if !self.scrolled.is_empty() && self.scrolled.contains(&content_hash(&page)) {
            return Err(loop_error().with_response(page));
        }
        self.last_request = request.get_uri().ok().and_then(|url| identify(&url, &request.config));
        // A later link may refer to this page by its requested URL, or by any URL in its redirect chain.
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
                Some(upper) => Some(overlaid(&self.first, upper, page)?),
                None => None,
            },
        };
        let Some(next) = next else { return Ok(None) };
        let url = self.first.client.request(next.clone()).get_uri()?;
        let request = identify(&url, &next);
        // A scroll API gets the same request for every page, and the server tracks the position.
        let scrolls = request.is_some() && request == self.last_request && !page.bytes().is_empty();
        if scrolls {
            self.scrolled.insert(content_hash(page));
        } else if request.is_some_and(|request| self.seen.contains(&request)) {
            return Err(loop_error());
        } else {
            self.scrolled.clear();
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

fn loop_error() -> Error {
    Error::new(ErrorKind::Decode, "the pages form a loop: the next one has been read already")
}

/// Hashes a page's content. For JSON, only the arrays are hashed, since fields such as a timestamp or a
/// request ID differ on every page. If all the arrays are empty, the whole body is hashed.
fn content_hash(page: &Response) -> u64 {
    fn find_lists<'a>(value: &'a Value, lists: &mut Vec<&'a Value>) {
        match value {
            Value::Array(_) => lists.push(value),
            Value::Object(members) => members.values().for_each(|member| find_lists(member, lists)),
            _ => {}
        }
    }
    let mut lists = Vec::new();
    find_lists(page.data(), &mut lists);
    let mut hasher = DefaultHasher::new();
    if lists.iter().all(|list| list.as_array().is_some_and(Vec::is_empty)) {
        page.bytes().hash(&mut hasher);
    } else {
        lists.iter().for_each(|list| list.to_string().hash(&mut hasher));
    }
    hasher.finish()
}

/// Hashes a request for loop detection. Returns `None` if its body is a stream, which cannot be compared.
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
    // Include the custom options, since an interceptor might build the pagination cursor from them.
    let custom = config.keyed(|options| &options.custom);
    custom.map(|custom| custom.to_value().to_json()).hash(&mut hasher);
    Some(hasher.finish())
}
