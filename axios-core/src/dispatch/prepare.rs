//! Step 4: a config becomes a request.

use std::sync::Arc;

use super::{body, headers, locate};
use crate::adapter::{Adapter, Capability};
use crate::config::Link;
use crate::formats::jar::{self, Cookies};
use crate::formats::url;
use crate::{Config, Error, ProxyChoice, Request, ResponseType, Result};

pub(super) fn request(config: &Arc<Config>, adapter: &dyn Adapter) -> Result<Request> {
    let browser = adapter.has(Capability::Browser);
    check_support(config, adapter, browser)?;
    let target = locate::locate(config, adapter)?;
    let mut headers = headers::flatten(config, adapter, &target)?;
    if let Some(upgrade) = &config.upgrade {
        Arc::make_mut(&mut headers).extend(upgrade.headers.clone());
    }
    let mut body = body::encode(config, &mut headers, browser)?;
    for step in config.pick_list(|options| &options.transform_request) {
        body = step(body, Arc::make_mut(&mut headers))?;
    }
    if let Some(compress) = config.pick(|options| &options.compress_body) {
        body = compress(body.measured()?, Arc::make_mut(&mut headers))?;
    }
    let mut request = Request(Arc::new(crate::message::request::Parts {
        method: config.get_method().clone(),
        url: target.uri,
        headers,
        body: body.measured()?,
        config: config.clone(),
        uploaded: config.pick(|options| &options.on_upload_progress).map(|_| Arc::default()),
        redirects: None,
        answered: None,
        routing: match config.pick(|options| &options.replicas) {
            Some(replicas) => replicas.routing(config)?,
            None => None,
        },
        notes: Default::default(),
        report: None,
    }));
    if let Some(link) = &config.link {
        follow(link, &mut request)?;
    }
    request.move_to_first_replica()?;
    let is_listed =
        |name| request.headers().contains_key(name) && name != http::header::AUTHORIZATION;
    // A browser follows redirects unseen, and takes every header but `Authorization` along.
    if browser && config.levels().any(|level| level.sensitive_headers.iter().any(is_listed)) {
        return Err(Error::not_supported("sensitiveHeaders", adapter.name()));
    }
    request.frame()?;
    Ok(request)
}

fn follow(link: &Link, request: &mut Request) -> Result<()> {
    if link.has_left_origin {
        if !request.config().get_allow_absolute_urls() {
            let fault = "is a page on another origin and allowAbsoluteUrls is false";
            return Err(url::invalid(&link.target.uri.to_string(), fault));
        }
        request.leave_origin();
    }
    request.move_to(&link.target);
    Ok(())
}

/// Refuses an option that would otherwise be ignored.
fn check_support(config: &Config, adapter: &dyn Adapter, browser: bool) -> Result<()> {
    let refuse = |asked: bool, option: &str| {
        if asked { Err(Error::not_supported(option, adapter.name())) } else { Ok(()) }
    };
    if config.levels().any(|level| level.proxy.is_given())
        && let Some(ProxyChoice::Through(proxy)) = config.get_proxy()
    {
        refuse(!adapter.has(Capability::Proxy), "proxy")?;
        if proxy.host().is_empty() {
            return Err(Error::bad_option("proxy", "it has no host"));
        }
    }
    refuse(
        config.get_socket_path().is_some() && !adapter.has(Capability::UnixSocket),
        "socketPath",
    )?;
    if !browser {
        let kind = config.get_response_type();
        refuse(kind == ResponseType::Blob, "responseType \"blob\"")?;
        refuse(kind == ResponseType::Document, "responseType \"document\"")?;
        let lacks_jar = matches!(config.get_cookies(), Cookies::On) && !jar::IS_COMPILED_IN;
        return refuse(
            lacks_jar,
            "cookies: true, which needs the feature \"cookies\" and a native target,",
        );
    }
    refuse(config.get_proxy().is_some(), "proxy")?;
    refuse(config.pick(|options| &options.max_redirects).is_some(), "maxRedirects")?;
    refuse(config.pick(|options| &options.before_redirect).is_some(), "beforeRedirect")?;
    refuse(config.get_https_only(), "httpsOnly")?;
    let shuns_cookies = config.pick(|options| &options.with_credentials) == Some(&false);
    refuse(shuns_cookies && config.upgrade.is_some(), "withCredentials: false on a WebSocket")?;
    refuse(!config.get_decompress(), "decompress: false")?;
    refuse(config.get_max_upload_rate().or(config.get_max_download_rate()).is_some(), "maxRate")?;
    refuse(matches!(config.pick(|options| &options.cookies), Some(Cookies::Off)), "cookies: false")
}
