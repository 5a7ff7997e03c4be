//! Asking for a WebSocket, and checking the answer: section 4.1 of RFC 6455.

use std::time::Duration;

use http::header::{SEC_WEBSOCKET_EXTENSIONS, SEC_WEBSOCKET_PROTOCOL};
use http::{HeaderMap, HeaderName, Method};

use super::{WebSocket, framing};
use crate::client::upgrade::{bad_handshake, handshake, listed};
use crate::message::upgrade::channel::SocketOptions;
use crate::message::upgrade::{Connection, Upgrade};
use crate::{Error, Request, RequestBuilder, ResponseFuture, Result};

const DEFAULT_MAX_MESSAGE_SIZE: usize = 16 << 20;
/// Room for a frame is reserved on the word of its header, and a failed allocation ends the process.
const MAX_MESSAGE_SIZE: usize = 1 << 30;

impl RequestBuilder {
    /// Asks for a [`WebSocket`]. The URL may also begin with `ws://` or `wss://`.
    ///
    /// It needs the feature `websocket`.
    ///
    /// The handshake is an ordinary call, and `timeout` ends with it. Any status but 101 is an error
    /// that keeps its response. See the [`ws`](crate::ws) module for an example.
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
    /// Offers subprotocols, best first. [`WebSocket::protocol`] says which the server chose.
    ///
    /// The handshake fails if the server names one that was not offered.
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
        // A subprotocol is a token, as a header's name is.
        if names.iter().any(|name| HeaderName::try_from(name).is_err()) {
            let fault =
                Error::bad_option("protocols", "a name is empty, or has a space or a separator");
            self.request.config = self.request.config.try_edit(|_| Err(fault));
        } else if !names.is_empty() {
            self.request = self.request.header(SEC_WEBSOCKET_PROTOCOL, names.join(", "));
        }
        self
    }

    /// The largest message that is received. A larger one closes the socket with the code 1009, and is
    /// an error. The default is 16 MiB, and the most is 1 GiB.
    pub fn max_message_size(mut self, bytes: usize) -> Self {
        self.options.max_message_size = bytes.min(MAX_MESSAGE_SIZE);
        self
    }

    /// Pings after each `interval`, and fails with a timeout if the server then stays silent for
    /// `timeout`. It is off by default, since a busy server may be late to answer. A JavaScript host
    /// cannot ping.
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

fn check(request: &Request, reply: &HeaderMap, connection: &Connection) -> Result<()> {
    if let Connection::Bytes(_) = connection {
        framing::check_reply(request.headers(), reply)?;
        if listed(reply, SEC_WEBSOCKET_EXTENSIONS).next().is_some() {
            return Err(bad_handshake("turns on an extension, and none is supported"));
        }
    }
    let was_offered =
        |name| listed(request.headers(), SEC_WEBSOCKET_PROTOCOL).any(|offer| offer == name);
    match listed(reply, SEC_WEBSOCKET_PROTOCOL).collect::<Vec<_>>()[..] {
        [] => Ok(()),
        [chosen] if was_offered(chosen) => Ok(()),
        _ => Err(bad_handshake("chooses a subprotocol that was not offered")),
    }
}
