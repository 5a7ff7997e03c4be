//! Step 6: the hops of one attempt.

use std::sync::Arc;

use http::{HeaderMap, Method, StatusCode, header};
use percent_encoding::{CONTROLS, percent_encode};

use crate::adapter::{Capability, FinalUrl, Reply};
use crate::request::Redirects;
use crate::seam::{Hop, Next};
use crate::{Body, Config, Error, ErrorKind, Redirect, Request, Response, Result};

/// Gives the final reply, and the request that it answers.
pub(super) async fn follow(next: Next<'_>, first: &Request) -> Result<(Reply, Request)> {
    let call = next.call();
    next.note_attempt(first);
    let mut later = None;
    let mut followed = 0;
    loop {
        let request = later.as_ref().unwrap_or(first);
        let (reply, sent) = Hop::new(call).run(request).await?;
        if call.adapter.has(Capability::Browser) {
            if reply.extensions().get::<FinalUrl>().is_some_and(|url| url.0 != *sent.url()) {
                next.note_unseen_redirect();
            }
            return Ok((reply, sent));
        }
        if !reply.status().is_redirection() {
            return Ok((reply, sent));
        }
        let response = Response::new(sent.clone(), reply.status(), reply.headers().clone(), "");
        match decide(call.config, request, &response, followed) {
            Ok(Some(redirected)) => {
                if redirected.became_get() && !request.became_get() {
                    next.note_change_to_get(&redirected);
                }
                (later, followed) = (Some(redirected), followed + 1);
            }
            Ok(None) => return Ok((reply, sent)),
            Err(error) => return Err(error.with_response(response)),
        }
    }
}

/// The request to send next, within the config's limit and as its hook leaves it.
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
    let Some(next) = next_hop(request, response.status(), response.headers())? else {
        return Ok(None);
    };
    if followed >= limit {
        let message = format!("Maximum number of redirects exceeded: maxRedirects is {limit}");
        return Err(Error::new(ErrorKind::TooManyRedirects, message));
    }
    let mut redirect = Redirect { response: response.clone(), next, stopped: false };
    if let Some(hook) = config.pick(|options| &options.before_redirect) {
        hook(&mut redirect)?;
    }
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

/// What a reply asks for next, by the Fetch standard, or `None` when it is the final one.
fn next_hop(sent: &Request, status: StatusCode, headers: &HeaderMap) -> Result<Option<Request>> {
    let becomes_get = match status.as_u16() {
        301 | 302 => sent.method() == Method::POST,
        303 => !matches!(*sent.method(), Method::GET | Method::HEAD),
        307 | 308 => false,
        _ => return Ok(None),
    };
    let mut locations = headers.get_all(header::LOCATION).iter();
    let Some(location) = locations.next() else { return Ok(None) };
    if locations.any(|other| other != location) {
        return Err(Error::new(
            ErrorKind::Redirect,
            "the redirect has two different Location headers",
        ));
    }
    let mut next = sent.clone();
    next.edit().redirects = Some(Arc::new(Redirects {
        urls: sent.redirects().iter().chain([sent.url()]).cloned().collect(),
        became_get: becomes_get || sent.became_get(),
    }));
    // Bytes past ASCII are escaped as they are, whatever encoding the server had in mind.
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
