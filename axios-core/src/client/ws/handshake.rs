//! The WebSocket opening handshake: sending the request and validating the response (RFC 6455, section 4.1).

use std::time::Duration;

use http::header::{SEC_WEBSOCKET_EXTENSIONS, SEC_WEBSOCKET_PROTOCOL};
use http::{HeaderMap, HeaderName, Method};

use super::{WebSocket, framing};
use crate::client::upgrade::{bad_handshake, handshake, list_items};
use crate::message::upgrade::channel::SocketOptions;
use crate::message::upgrade::{Connection, Upgrade};
use crate::{Error, Request, RequestBuilder, ResponseFuture, Result};

const DEFAULT_MAX_MESSAGE_SIZE: usize = 16 << 20;
/// The upper limit for `max_message_size`. Memory for a frame is allocated from the length that its header
/// declares, and a failed allocation aborts the process.
const MAX_MESSAGE_SIZE: usize = 1 << 30;

impl RequestBuilder {
    /// Opens a [`WebSocket`] when awaited. The URL may also begin with `ws://` or `wss://`.
    ///
    /// Requires the `websocket` feature.
    ///
    /// The handshake is an ordinary call, and `timeout` covers only the handshake. Any status other than 101
    /// is an error that contains the response. See the [`ws`](crate::ws) module for an example.
    ///
    /// The handshake bypasses the cache, and also the `duplicates` policy for identical concurrent calls,
    /// unless that policy has a custom key. Options for a response body, such as `stall_timeout` and
    /// `max_rate`, do not apply to the open socket, only to the body of a response that rejects the
    /// handshake.
    pub fn websocket(self) -> WebSocketRequest {
        let options =
            SocketOptions { max_message_size: DEFAULT_MAX_MESSAGE_SIZE, keep_alive: None };
        WebSocketRequest { request: self, options }
    }
}

/// A request for a WebSocket, from [`RequestBuilder::websocket`]. Await it to open the socket.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let socket = api.get("/chat").websocket().protocols(["chat.v2", "chat.v1"]).await?;
/// println!("the server chose {:?}", socket.protocol());
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
#[must_use = "a request is sent only when it is awaited"]
pub struct WebSocketRequest {
    pub(super) request: RequestBuilder,
    options: SocketOptions,
}

impl WebSocketRequest {
    /// Offers subprotocols, most preferred first. [`WebSocket::protocol`] returns the server's choice.
    ///
    /// The handshake fails if the server chooses a subprotocol that was not offered.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let socket = api.get("/graphql").websocket().protocols(["graphql-transport-ws"]).await?;
    /// println!("{:?}", socket.protocol());
    /// # Ok(()) }
    /// ```
    pub fn protocols(mut self, names: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let names: Vec<_> = names.into_iter().map(|name| name.as_ref().to_owned()).collect();
        // A subprotocol name has the same syntax as a header name (an HTTP token).
        if names.iter().any(|name| HeaderName::try_from(name).is_err()) {
            let error =
                Error::bad_option("protocols", "a name is empty, or has a space or a separator");
            self.request.config = self.request.config.try_edit(|_| Err(error));
        } else if !names.is_empty() {
            self.request = self.request.header(SEC_WEBSOCKET_PROTOCOL, names.join(", "));
        }
        self
    }

    /// Limits the size of an incoming message. A larger message is an error, and closes the socket with the
    /// code 1009. The default is 16 MiB, and the maximum is 1 GiB.
    pub fn max_message_size(mut self, bytes: usize) -> Self {
        self.options.max_message_size = bytes.min(MAX_MESSAGE_SIZE);
        self
    }

    /// Sends a ping every `interval`. If the server then sends nothing for `timeout`, the socket fails with a
    /// timeout error.
    ///
    /// Keep-alive is off by default, since a busy server may be slow to respond. It is not supported in
    /// browsers or Node, whose `WebSocket` cannot send pings.
    #[doc(alias = "heartbeat", alias = "ping")]
    pub fn keep_alive(mut self, interval: Duration, timeout: Duration) -> Self {
        self.options.keep_alive = Some((interval, timeout));
        self
    }

    async fn open(self) -> Result<WebSocket> {
        let Self { request, options } = self;
        if request.config.get_method() != Method::GET || !request.config.get_body().is_absent() {
            return Err(Error::bad_option(
                "a WebSocket",
                "its request must be a GET without a body",
            ));
        }
        if options.keep_alive.is_some_and(|(interval, timeout)| interval.min(timeout).is_zero()) {
            return Err(Error::bad_option("keep_alive", "both times must be above zero"));
        }
        let upgrade = Upgrade {
            protocol: "websocket".to_owned(),
            headers: framing::request_headers()?,
            renew: framing::renew_key,
            websocket: Some(options),
            check,
        };
        WebSocket::new(handshake(request, upgrade).await?, options)
    }
}

impl IntoFuture for WebSocketRequest {
    type Output = Result<WebSocket>;
    type IntoFuture = ResponseFuture<WebSocket>;

    fn into_future(self) -> Self::IntoFuture {
        ResponseFuture(Box::pin(self.open()))
    }
}

fn check(request: &Request, response: &HeaderMap, connection: &Connection) -> Result<()> {
    if let Connection::Bytes(_) = connection {
        framing::check_response(request.headers(), response)?;
        if list_items(response, SEC_WEBSOCKET_EXTENSIONS).next().is_some() {
            return Err(bad_handshake("turns on an extension, and none is supported"));
        }
    }
    let was_offered =
        |name| list_items(request.headers(), SEC_WEBSOCKET_PROTOCOL).any(|offer| offer == name);
    match list_items(response, SEC_WEBSOCKET_PROTOCOL).collect::<Vec<_>>()[..] {
        [] => Ok(()),
        [chosen] if was_offered(chosen) => Ok(()),
        _ => Err(bad_handshake("chooses a subprotocol that was not offered")),
    }
}
