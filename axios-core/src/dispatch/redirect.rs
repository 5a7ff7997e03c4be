//! Step 6 of a call: sending one attempt's request and following its redirects.

use http::{HeaderMap, Method, StatusCode, header};
use percent_encoding::{CONTROLS, percent_encode};

use super::trace::Span;
use crate::adapter::{Capability, FinalUrl, Reply};
use crate::extend::{Hop, Next};
use crate::message::request::RedirectedToGet;
use crate::{Body, Config, Error, ErrorKind, Redirect, Request, Response, Result};

/// Follows redirects, and returns the final response with its request. On return, `span` holds that
/// request's span.
pub(super) async fn follow(
    next: Next<'_>,
    first: &Request,
    span: &mut Option<Span>,
) -> Result<(Reply, Request)> {
    let call = next.call();
    next.record_attempt();
    let mut chain = RedirectChain { next, first, later: None, redirects: Vec::new() };
    if let Some(redirected_to_get) = &first.0.redirected_to_get {
        chain.skip(redirected_to_get)?;
    }
    loop {
        if let Some(upgrade) = &call.config.upgrade
            && call.has_sent()
        {
            (upgrade.renew)(chain.later.get_or_insert_with(|| first.clone()).headers_mut());
        }
        let span = span.insert(Span::hop(chain.request(), call));
        let (reply, sent) = span.around(Hop::run(call, chain.request())).await?;
        span.record_head(reply.status(), reply.version());
        if call.adapter.has(Capability::Browser) {
            if reply.extensions().get::<FinalUrl>().is_some_and(|url| url.0 != *sent.url()) {
                next.record_browser_redirect();
            }
            return Ok((reply, sent));
        }
        if !reply.status().is_redirection()
            || !chain.advance(&sent, reply.status(), reply.headers())?
        {
            return Ok((reply, sent));
        }
    }
}

/// The redirects that one attempt has followed so far.
struct RedirectChain<'a> {
    next: Next<'a>,
    first: &'a Request,
    /// The request that the latest redirect points to, or `None` before the first redirect.
    later: Option<Request>,
    redirects: Vec<(StatusCode, HeaderMap)>,
}

impl RedirectChain<'_> {
    fn request(&self) -> &Request {
        self.later.as_ref().unwrap_or(self.first)
    }

    /// On a retry, skips ahead to the GET that an earlier attempt was redirected to, by applying the saved
    /// redirects without sending anything. The GET is built from the retry's request, so it has the headers
    /// that layers added this time. Credentials are still removed if a redirect changes the origin.
    #[cold]
    fn skip(&mut self, redirected_to_get: &RedirectedToGet) -> Result<()> {
        if self.first.method() != redirected_to_get.method
            || self.first.url().path() != redirected_to_get.url.path()
        {
            return Ok(());
        }
        for (status, headers) in &redirected_to_get.redirects {
            if !self.advance(&self.request().clone(), *status, headers)? {
                let message =
                    "before_redirect stopped a redirect that an earlier attempt had followed";
                return Err(Error::new(ErrorKind::Redirect, message).with_sent(true));
            }
        }
        Ok(())
    }

    /// Advances to the request that a redirect points to. Returns `false` if the response is the final
    /// one.
    #[cold]
    fn advance(&mut self, sent: &Request, status: StatusCode, headers: &HeaderMap) -> Result<bool> {
        let response = Response::new(sent.clone(), status, headers.clone(), "");
        let decided =
            decide(self.next.call().config, self.request(), &response, self.redirects.len());
        let Some(redirected) = decided.map_err(|error| error.with_response(response))? else {
            return Ok(false);
        };
        self.redirects.push((status, headers.clone()));
        if redirected.method() != self.request().method() {
            self.next.record_change_to_get(RedirectedToGet {
                method: self.first.method().clone(),
                url: self.first.url().clone(),
                original_url: self.first.original_url().clone(),
                redirects: self.redirects.clone(),
            });
        }
        self.later = Some(redirected);
        Ok(true)
    }
}

/// Returns the request to send next, after applying `max_redirects` and the `before_redirect` hook.
fn decide(
    config: &Config,
    request: &Request,
    response: &Response,
    followed: usize,
) -> Result<Option<Request>> {
    let limit = config.get_max_redirects();
    if limit == 0 {
        return Ok(None);
    }
    let next = match next_hop(request, response.status(), response.headers()) {
        Ok(Some(next)) => next,
        Ok(None) => return Ok(None),
        // Run `before_redirect` even for a URL that cannot be followed, such as one with an app's custom
        // scheme: the hook can stop the redirect, which avoids the error.
        Err(error) if error.kind() == ErrorKind::InvalidUrl => {
            let redirect = run_hook(config, response, request.clone())?;
            return if redirect.stopped { Ok(None) } else { Err(error) };
        }
        Err(error) => return Err(error),
    };
    if followed >= limit {
        let message = format!("Maximum number of redirects exceeded: maxRedirects is {limit}");
        return Err(Error::new(ErrorKind::TooManyRedirects, message));
    }
    let redirect = run_hook(config, response, next)?;
    if redirect.stopped {
        return Ok(None);
    }
    if !redirect.next.body().is_replayable() {
        let message = format!(
            "cannot follow the {} redirect: the request body is a stream and cannot be sent \
             again; use bytes or a file, or the final URL",
            response.status().as_u16()
        );
        return Err(Error::new(ErrorKind::Redirect, message));
    }
    Ok(Some(redirect.next))
}

fn run_hook(config: &Config, response: &Response, next: Request) -> Result<Redirect> {
    let mut redirect = Redirect { response: response.clone(), next, stopped: false };
    if let Some(hook) = config.pick(|options| &options.before_redirect) {
        hook(&mut redirect)?;
    }
    Ok(redirect)
}

/// Returns the request that a redirect points to, following the Fetch standard, or `None` if the response
/// is the final one.
fn next_hop(sent: &Request, status: StatusCode, headers: &HeaderMap) -> Result<Option<Request>> {
    let becomes_get = match status.as_u16() {
        301 | 302 => sent.method() == Method::POST,
        303 => !matches!(*sent.method(), Method::GET | Method::HEAD),
        307 | 308 => false,
        _ => return Ok(None),
    };
    let mut locations = headers.get_all(header::LOCATION).iter();
    // An empty `Location` would lead back to the same URL.
    let Some(location) = locations.next().filter(|it| !it.is_empty()) else { return Ok(None) };
    if locations.any(|other| other != location) {
        return Err(Error::new(
            ErrorKind::Redirect,
            "the redirect has two different Location headers",
        ));
    }
    let mut next = sent.clone();
    next.edit().redirects = Some(sent.redirects().iter().chain([sent.url()]).cloned().collect());
    next.edit().redirected_to_get = None;
    // Non-ASCII bytes are percent-encoded unchanged, whatever character encoding the server used.
    next.set_url(&percent_encode(location.as_bytes(), CONTROLS).to_string())?;
    if becomes_get {
        next.set_method(Method::GET);
        next.edit().body = Body::empty();
        for name in [
            header::CONTENT_ENCODING,
            header::CONTENT_LANGUAGE,
            header::CONTENT_LENGTH,
            header::CONTENT_LOCATION,
            header::CONTENT_TYPE,
            header::EXPECT,
            header::TRANSFER_ENCODING,
        ] {
            next.headers_mut().remove(name);
        }
    }
    Ok(Some(next))
}
