//! `WebSocket`, the public handle to an open socket.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use futures_util::{FutureExt, Sink, Stream};
use http::header::SEC_WEBSOCKET_PROTOCOL;

use super::background::{self, Shared};
use super::keep_alive::KeepAlive;
use super::session::Session;
use super::{Message, framing};
use crate::client::upgrade::Handshake;
use crate::message::upgrade::Connection;
use crate::message::upgrade::channel::{SocketOptions, socket_cut};
use crate::{Error, Response, Result};

/// An open WebSocket. It is a `Stream` and a `Sink` of [`Message`]s, so `StreamExt::split` can divide it
/// between two tasks. The inherent methods work without importing a trait.
///
/// The stream ends after the server's [`Message::Close`], or after the first error. If the connection ends
/// without a close message, that is an error. Dropping the socket closes it with the code 1000.
///
/// Except on wasm32, a close code of 1014 (Bad Gateway) from the server is reported as 1002, because the
/// tungstenite crate does not recognize it.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let mut socket = api.get("/chat").websocket().await?;
/// socket.send(axios::ws::Message::text("hello")).await?;
/// let answer = socket.next().await.transpose()?;
/// socket.close().await
/// # }
/// ```
pub struct WebSocket {
    head: Response,
    shared: Arc<Shared>,
}

impl WebSocket {
    pub(super) fn new(handshake: Handshake, options: SocketOptions) -> Result<Self> {
        let Handshake { head, switched, mut cancellation } = handshake;
        let Some(connection) = switched.take() else {
            let cancelled = cancellation.chunk().now_or_never().and_then(Result::err);
            return Err(cancelled.unwrap_or_else(socket_cut).or_response(&head));
        };
        let is_byte_stream = matches!(connection, Connection::Bytes(_));
        let channel = match connection {
            Connection::Bytes(stream) => framing::over(stream, options)?,
            Connection::Messages(channel) => channel,
        };
        // A real connection uses real time, even if a test has paused tokio's clock.
        let clock = if is_byte_stream { None } else { head.config().get_adapter().cloned() };
        let keep_alive = KeepAlive::new(clock, options.keep_alive);
        let shared = Shared::new(Session::new(channel, cancellation, keep_alive));
        let stop = head.config().defaults().map(|it| it.client.lifecycle.stop_token());
        head.config().spawn(background::run(shared.clone(), is_byte_stream, stop));
        Ok(Self { head, shared })
    }

    /// Returns the next message, or `None` once the socket has ended. This is cancel safe: dropping the
    /// future loses no message.
    #[expect(clippy::should_implement_trait, reason = "it stands for `StreamExt::next`")]
    pub fn next(&mut self) -> impl Future<Output = Option<Result<Message>>> + Unpin {
        self.receive()
    }

    /// Sends a message, and waits until it is written to the connection. If the server stops reading, the
    /// wait continues until it reads again.
    ///
    /// # Errors
    /// If the socket is closed, has failed or was cancelled.
    pub fn send(&mut self, message: Message) -> impl Future<Output = Result<()>> + Unpin {
        self.transmit(message)
    }

    /// Closes the socket, and waits for the server's close message. The close code is 1000, unless you have
    /// already sent a [`Message::close`].
    ///
    /// The server's close message confirms that it received everything you sent, so call this before your
    /// program exits. Messages that arrive in the meantime can still be read.
    ///
    /// # Errors
    /// If the socket has failed, or the server stays silent for 30 s.
    pub fn close(&mut self) -> impl Future<Output = Result<()>> + Unpin {
        self.close_and_wait()
    }

    /// The subprotocol that the server chose, if any.
    pub fn protocol(&self) -> Option<&str> {
        self.head.header(SEC_WEBSOCKET_PROTOCOL).filter(|name| !name.is_empty())
    }

    /// Returns the handshake's 101 response. In a browser or Node, its only header is the subprotocol.
    pub fn response(&self) -> &Response {
        &self.head
    }

    pub(super) fn receive(&self) -> impl Future<Output = Option<Result<Message>>> + Unpin {
        poll_fn(|cx| self.poll_read(cx))
    }

    pub(super) fn transmit(&self, message: Message) -> impl Future<Output = Result<()>> + Unpin {
        let mut unsent = Some(message);
        poll_fn(move |cx| {
            self.poll_write(cx, |session, cx| {
                if unsent.is_some() {
                    ready!(session.poll_ready(cx))?;
                }
                if let Some(message) = unsent.take() {
                    session.start_send(cx, message)?;
                }
                session.poll_flush(cx)
            })
        })
    }

    pub(super) fn close_and_wait(&self) -> impl Future<Output = Result<()>> + Unpin {
        poll_fn(|cx| self.poll_write(cx, Session::poll_close))
    }

    fn poll_read(&self, cx: &mut Context<'_>) -> Poll<Option<Result<Message>>> {
        self.shared.wakers.reader.register(cx.waker());
        self.shared.with(Session::poll_next).map_err(|error| self.attach_context(error))
    }

    fn poll_write(
        &self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Session, &mut Context<'_>) -> Poll<Result<()>>,
    ) -> Poll<Result<()>> {
        self.shared.wakers.writer.register(cx.waker());
        let polled = self.shared.with(poll);
        if polled.is_ready() {
            // Unregister the writer's waker, or each incoming message would wake the sending task.
            self.shared.wakers.writer.take();
        }
        polled.map_err(|error| self.attach_context(error))
    }

    fn attach_context(&self, error: Error) -> Error {
        error.or_response(&self.head)
    }
}

impl Stream for WebSocket {
    type Item = Result<Message>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        self.poll_read(cx)
    }
}

impl Sink<Message> for WebSocket {
    type Error = Error;

    fn poll_ready(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.poll_write(cx, Session::poll_ready)
    }

    fn start_send(self: Pin<&mut Self>, message: Message) -> Result<()> {
        let queued = self.shared.with(|session, cx| session.start_send(cx, message));
        queued.map_err(|error| self.attach_context(error))
    }

    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.poll_write(cx, Session::poll_flush)
    }

    fn poll_close(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.poll_write(cx, Session::poll_close)
    }
}

impl Drop for WebSocket {
    fn drop(&mut self) {
        self.shared.with(Session::on_drop);
    }
}

impl fmt::Debug for WebSocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("WebSocket").field(&self.head).finish()
    }
}
