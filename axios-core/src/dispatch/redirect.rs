//! Step 6: the hops of one attempt.

use http::{HeaderMap, Method, StatusCode, Uri, header};
use percent_encoding::{CONTROLS, percent_encode};

use super::Call;
use crate::adapter::{Capability, Reply};
use crate::builtin::cookies as cookie;
use crate::{Body, Error, ErrorKind, Redirect, Request, Response, Result, Stage};

#[derive(Default)]
pub(super) struct Hops {
    /// The URLs that redirected.
    pub(super) chain: Vec<Uri>,
    /// The request of the present hop, once it is no longer the first.
    next: Option<Box<Request>>,
    /// That request with its cookies, if it has any.
    dressed: Option<Box<Request>>,
}

impl Hops {
    /// The request of the last hop, as it was sent.
    pub(super) fn sent<'a>(&'a self, first: &'a Request) -> &'a Request {
        self.dressed.as_deref().or(self.next.as_deref()).unwrap_or(first)
    }

    pub(super) async fn follow(&mut self, call: &Call<'_>, first: &Request) -> Result<Reply> {
        let browser = call.adapter.has(Capability::Browser);
        loop {
            self.dressed = cookie::dress(
                call,
                browser,
                self.next.as_deref().unwrap_or(first),
                first,
                &self.chain,
            );
            let request = self.sent(first);
            let sent_before = call.mark_sent(true);
            let reply = call.adapter.send(request).await.map_err(|error| {
                let sent = error.stage() > Stage::NotSent || !self.chain.is_empty();
                call.mark_sent(sent || sent_before);
                error.with_sent(sent).or_request(request)
            })?;
            if browser {
                return Ok(reply);
            }
            cookie::store(call, request.url(), reply.headers());
            if !reply.status().is_redirection() || !self.advance(call, &reply, first)? {
                return Ok(reply);
            }
        }
    }

    /// Moves on to the hop that a reply asks for, or gives `false` if the reply is the last.
    fn advance(&mut self, call: &Call<'_>, reply: &Reply, first: &Request) -> Result<bool> {
        let (limit, status) = (call.config.get_max_redirects(), reply.status());
        let response = Response::new(self.sent(first).clone(), status, reply.headers().clone(), "");
        let failed = |error: Error| error.with_response(response.clone());
        if limit == 0 {
            return Ok(false);
        }
        let current = self.next.as_deref().unwrap_or(first);
        let Some(next) = next_hop(current, status, reply.headers()).map_err(failed)? else {
            return Ok(false);
        };
        if self.chain.len() >= limit {
            let message = format!("Maximum number of redirects exceeded: maxRedirects is {limit}");
            return Err(failed(Error::new(ErrorKind::TooManyRedirects, message)));
        }
        let mut hop = Redirect { response: response.clone(), next, stopped: false };
        if let Some(hook) = call.config.pick(|options| &options.before_redirect) {
            hook(&mut hop).map_err(failed)?;
        }
        if hop.stopped {
            return Ok(false);
        }
        if !hop.next.body().is_replayable() {
            let message = format!(
                "cannot follow the {} redirect: the request body is a stream and cannot be sent \
                 again; use bytes or a file, or the final URL",
                status.as_u16()
            );
            return Err(failed(Error::new(ErrorKind::Redirect, message)));
        }
        self.chain.push(current.url().clone());
        self.next = Some(Box::new(hop.next));
        Ok(true)
    }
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
