//! Step 4 of a call: building the request from the config.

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
        redirected_to_get: None,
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
    // A browser follows redirects itself and forwards every header except `Authorization`, so
    // `sensitive_headers` cannot be enforced.
    if browser && config.levels().any(|level| level.sensitive_headers.iter().any(is_listed)) {
        return Err(Error::not_supported("sensitiveHeaders", adapter.name()));
    }
    request.frame()?;
    Ok(request)
}

fn follow(link: &Link, request: &mut Request) -> Result<()> {
    if link.has_left_origin {
        if !request.config().get_allow_absolute_urls() {
            let reason = "is a page on another origin and allowAbsoluteUrls is false";
            return Err(url::invalid(&link.target.uri.to_string(), reason));
        }
        request.leave_origin();
    }
    request.move_to(&link.target);
    Ok(())
}

/// Rejects any option that the adapter does not support, so that it is not silently ignored.
fn check_support(config: &Config, adapter: &dyn Adapter, browser: bool) -> Result<()> {
    let reject_if = |is_used: bool, option: &str| {
        if is_used { Err(Error::not_supported(option, adapter.name())) } else { Ok(()) }
    };
    if config.levels().any(|level| level.proxy.is_given())
        && let Some(ProxyChoice::Through(proxy)) = config.get_proxy()
    {
        reject_if(!adapter.has(Capability::Proxy), "proxy")?;
        if proxy.host().is_empty() {
            return Err(Error::bad_option("proxy", "it has no host"));
        }
    }
    reject_if(
        config.get_socket_path().is_some() && !adapter.has(Capability::UnixSocket),
        "socketPath",
    )?;
    if !browser {
        let kind = config.get_response_type();
        reject_if(kind == ResponseType::Blob, "responseType \"blob\"")?;
        reject_if(kind == ResponseType::Document, "responseType \"document\"")?;
        let lacks_jar = matches!(config.get_cookies(), Cookies::On) && !jar::IS_COMPILED_IN;
        return reject_if(
            lacks_jar,
            "cookies: true, which needs the feature \"cookies\" and a native target,",
        );
    }
    reject_if(config.get_proxy().is_some(), "proxy")?;
    reject_if(config.pick(|options| &options.max_redirects).is_some(), "maxRedirects")?;
    reject_if(config.pick(|options| &options.before_redirect).is_some(), "beforeRedirect")?;
    reject_if(config.get_https_only(), "httpsOnly")?;
    let omits_cookies = config.pick(|options| &options.with_credentials) == Some(&false);
    reject_if(omits_cookies && config.upgrade.is_some(), "withCredentials: false on a WebSocket")?;
    reject_if(!config.get_decompress(), "decompress: false")?;
    reject_if(
        config.get_max_upload_rate().or(config.get_max_download_rate()).is_some(),
        "maxRate",
    )?;
    reject_if(
        matches!(config.pick(|options| &options.cookies), Some(Cookies::Off)),
        "cookies: false",
    )
}
