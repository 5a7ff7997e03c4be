//! HTTP/1 through hyper.
//!
//! A connection has no background task. The request's future polls it until the response headers arrive, and
//! then the response body's stream polls it. That saves two task switches for each request, and dropping the
//! future or the stream closes the socket at once. A task is spawned only for an upload that continues after
//! the response headers arrive.

mod body;
#[cfg_attr(feature = "tokio", path = "bridge_direct.rs")]
mod bridge;
mod head;
mod keep_alive;
mod switch;
mod wire;

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use axios_core::__private::{Permit, clock};
use axios_core::adapter::{StatusText, Trailers};
use axios_core::{Error, Request, Result};
use http::header::{HOST, PROXY_AUTHORIZATION, TRANSFER_ENCODING};
use http::{HeaderMap, HeaderValue, Uri};
use hyper::body::Body;
use hyper::client::conn::http1;
use hyper::ext::ReasonPhrase;

use crate::exchange::{ConnectInfo, Received};
use crate::policy::resend::{Failure, FailureKind};
use crate::route::Route;
use crate::settings::{Settings, Setup};
use crate::socket::Socket;
use body::{Download, Ending, Upload};
use head::Limits;
pub(crate) use switch::upgrade;
use wire::{Wire, WireState};

pub(crate) struct Connection {
    sender: http1::SendRequest<Upload>,
    /// hyper's connection future, or `None` once the connection has ended.
    driver: Option<http1::Connection<bridge::Bridge<Wire>, Upload>>,
    is_for_upgrade: bool,
    /// For an upgrade: the socket and read buffer that were recovered from `driver` when it finished.
    parts: Option<Box<http1::Parts<bridge::Bridge<Wire>>>>,
    state: Arc<WireState>,
    pub(crate) info: ConnectInfo,
    host: HeaderValue,
    /// True if the server responded with HTTP/1.0. hyper then sends HTTP/1.0 on this connection too.
    is_http10: bool,
    /// When the connection was opened, or `None` once it has carried a request.
    unused_since: Option<Instant>,
    has_been_reused: bool,
    keep_alive: Option<Duration>,
    /// The number of headers in the last response, as an estimate for the next one.
    last_header_count: usize,
    pub(crate) socket_permit: Option<Permit>,
}

impl Connection {
    pub(crate) async fn open(
        socket: Box<dyn Socket>,
        info: ConnectInfo,
        route: &Route,
        settings: &Settings,
    ) -> Result<Box<Self>> {
        let host = HeaderValue::try_from(route.authority.as_str()).map_err(Error::network)?;
        let state = Arc::<WireState>::default();
        let limits = Limits { size: settings.max_head_size, headers: settings.max_headers };
        let (sender, driver) = http1::Builder::new()
            // `Wire` enforces the limits on response headers. hyper's buffer only has to be large enough that
            // hyper does not hit its own limit first.
            .max_buf_size(settings.max_head_size.saturating_add(1).max(400 * 1024))
            .title_case_headers(settings.title_case)
            .handshake(bridge::Bridge::new(Wire::new(
                socket,
                state.clone(),
                limits,
                settings.title_case,
            )))
            .await
            .map_err(Error::network)?;
        Ok(Box::new(Self {
            sender,
            driver: Some(driver),
            is_for_upgrade: false,
            parts: None,
            state,
            info,
            host,
            is_http10: false,
            unused_since: Some(clock::instant()),
            has_been_reused: false,
            keep_alive: None,
            last_header_count: 0,
            socket_permit: None,
        }))
    }

    /// Polls hyper's connection to do any I/O that is ready. hyper reports errors through the response or
    /// its body.
    #[inline]
    fn drive(&mut self, cx: &mut Context<'_>) {
        self.state.begin_poll();
        if let Some(driver) = &mut self.driver
            && Pin::new(driver).poll(cx).is_ready()
        {
            let ended = self.driver.take();
            if self.is_for_upgrade {
                self.parts = ended.map(|driver| Box::new(driver.into_parts()));
            }
        }
    }

    #[inline]
    fn is_idle(&self) -> bool {
        self.driver.is_some() && self.sender.is_ready() && self.state.is_flushed()
    }

    fn is_uploading(&self) -> bool {
        self.driver.is_some() && self.state.has_more_to_write()
    }

    /// Checks the OS socket, and returns true if the server has neither sent anything nor closed the
    /// connection. Without this check, hyper still reads before it writes, but sees only what the reactor has
    /// already noticed.
    pub(crate) fn probe(&mut self, cx: &mut Context<'_>) -> bool {
        self.state.set_probing(true);
        self.drive(cx);
        self.state.set_probing(false);
        self.is_idle()
    }

    /// True if the connection is unused and was only just opened, so that a failure cannot be blamed on a
    /// stale connection.
    pub(crate) fn is_new(&self) -> bool {
        self.unused_since.is_some_and(|since| clock::since(since) < Duration::from_secs(1))
    }

    pub(crate) fn has_been_reused(&self) -> bool {
        self.has_been_reused
    }

    /// How long the connection may stay idle, if the server has sent a `Keep-Alive` timeout.
    pub(crate) fn keep_alive(&self) -> Option<Duration> {
        self.keep_alive
    }

    fn encode(&self, request: &Request, route: &Route) -> http::Request<Upload> {
        // hyper reuses this map for the response, so the spare room saves it from growing.
        let room = (request.headers().keys_len() + 2).max(self.last_header_count);
        let mut headers = HeaderMap::with_capacity(room);
        headers.insert(HOST, self.host.clone());
        for (name, value) in request.headers() {
            if name == HOST {
                headers.insert(HOST, value.clone());
            } else if name != PROXY_AUTHORIZATION {
                headers.append(name, value.clone());
            }
        }
        if request.body().length().is_none() {
            // Without this header, hyper drops a GET's body of unknown length.
            headers.entry(TRANSFER_ENCODING).or_insert(HeaderValue::from_static("chunked"));
        }
        let target = match route.forwarded() {
            Some(for_proxy) => {
                headers.extend(for_proxy.clone());
                request.url().clone()
            }
            None => request.url().path_and_query().cloned().map(Uri::from).unwrap_or_default(),
        };
        let mut outgoing = http::Request::new(Upload::new(request, &self.state));
        *outgoing.method_mut() = request.method().clone();
        *outgoing.uri_mut() = target;
        *outgoing.headers_mut() = headers;
        outgoing
    }

    /// Restores the headers that `Wire` hid from hyper, and converts hyper's reason phrase to a
    /// `StatusText`.
    #[inline]
    fn restore_head(&self, head: &mut http::response::Parts) {
        let mut phrase = head.extensions.remove::<ReasonPhrase>().map(StatusText::new);
        if let Some(whole) = self.state.take_head() {
            head.headers = whole.headers;
            if phrase.is_some() {
                phrase = Some(StatusText::new(whole.phrase));
            }
        }
        if let Some(phrase) = phrase {
            head.extensions.insert(phrase);
        }
    }

    fn failure(&self, cause: hyper::Error) -> Failure {
        if let Some(error) = self.state.take_error() {
            return error.into();
        }
        let kind = match (self.state.has_written(), self.state.has_read()) {
            (false, _) => FailureKind::Unwritten,
            (true, false) => FailureKind::Unanswered,
            (true, true) => FailureKind::Final,
        };
        Failure { error: Error::network(cause), kind }
    }
}

/// Sends one request and receives its response. `return_to_pool` is called with the connection once the
/// request and the response are both complete, if the connection can be reused.
pub(crate) async fn exchange(
    mut connection: Box<Connection>,
    request: &Request,
    route: &Route,
    setup: &Setup,
    return_to_pool: impl FnOnce(Box<Connection>) + Send + Unpin + 'static,
) -> Result<Received, Failure> {
    connection.has_been_reused = connection.unused_since.take().is_none();
    if connection.is_http10 && request.body().length().is_none() {
        // HTTP/1.0 cannot carry a body of unknown length, and hyper would send the request without its body.
        return Err(Failure {
            error: Error::network("HTTP/1.0 has no chunked bodies"),
            kind: FailureKind::Unwritten,
        });
    }
    connection.state.begin();
    let mut response_future = pin!({
        let outgoing = connection.encode(request, route);
        connection.sender.try_send_request(outgoing)
    });
    let mut held = Some((connection, return_to_pool));
    poll_fn(|cx| {
        let (mut connection, return_to_pool) = held.take().expect("it is not polled after its end");
        connection.drive(cx);
        match response_future.as_mut().poll(cx) {
            Poll::Ready(Ok(response)) => {
                Poll::Ready(Ok(receive(connection, response, request, setup, return_to_pool, cx)))
            }
            Poll::Ready(Err(cause)) => Poll::Ready(Err(connection.failure(cause.into_error()))),
            Poll::Pending => {
                if connection.state.has_moved() {
                    request.note_progress();
                    // hyper refills its write buffer only on its next poll, so trigger that poll now.
                    // Otherwise the next poll could come when the stall timeout fires, and the refill would
                    // then be mistaken for upload progress.
                    if connection.state.is_upload_watched() {
                        cx.waker().wake_by_ref();
                    }
                }
                held = Some((connection, return_to_pool));
                Poll::Pending
            }
        }
    })
    .await
}

#[inline]
fn receive(
    mut connection: Box<Connection>,
    response: http::Response<hyper::body::Incoming>,
    request: &Request,
    setup: &Setup,
    return_to_pool: impl FnOnce(Box<Connection>) + Send + Unpin + 'static,
    cx: &mut Context<'_>,
) -> Received {
    let (mut head, incoming) = response.into_parts();
    connection.restore_head(&mut head);
    connection.last_header_count = head.headers.len();
    connection.is_http10 = head.version == http::Version::HTTP_10;
    connection.keep_alive = keep_alive::limit(&head.headers).or(connection.keep_alive);

    // A server may return 2xx before it has read the upload. The whole body must still be sent.
    let is_accepted = head.status.is_success() && request.body().length() != Some(0);
    if is_accepted {
        connection.state.note_body_wanted();
    }
    let ending = if is_accepted { Ending::AfterUpload } else { Ending::WithResponse };
    let may_be_chunked = incoming.size_hint().exact().is_none();
    let trailers =
        may_be_chunked.then(|| head.extensions.get_or_insert_default::<Trailers>().clone());
    let download = Download::new(connection, incoming, trailers, ending, return_to_pool);
    Received::from_parts(head, download.start(&*setup.runtime, cx))
}
