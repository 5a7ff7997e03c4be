//! The socket in its caller's hands.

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

/// An open WebSocket: a `Stream` and a `Sink` of [`Message`]s, which `StreamExt::split` parts for two
/// tasks. Its own methods need no trait.
///
/// The stream ends after the server's [`Message::Close`], or after one error. A connection that ends
/// without a close is an error. Dropping the socket closes it with the code 1000.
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
        let is_ours = matches!(connection, Connection::Bytes(_));
        let channel = match connection {
            Connection::Bytes(stream) => framing::over(stream, options)?,
            Connection::Messages(channel) => channel,
        };
        // A network runs in real time, even where a test has paused tokio's clock.
        let clock = if is_ours { None } else { head.config().get_adapter().cloned() };
        let keep_alive = KeepAlive::new(clock, options.keep_alive);
        let shared = Shared::new(Session::new(channel, cancellation, keep_alive));
        let stop = head.config().defaults().map(|it| it.client.lifecycle.stop_token());
        head.config().spawn(background::run(shared.clone(), is_ours, stop));
        Ok(Self { head, shared })
    }

    /// The next message, or `None` once the socket is over. To drop this future loses no message.
    #[expect(clippy::should_implement_trait, reason = "it stands for `StreamExt::next`")]
    pub fn next(&mut self) -> impl Future<Output = Option<Result<Message>>> + Unpin {
        self.receive()
    }

    /// Sends a message, and waits until it has left. A server that does not read makes this wait.
    ///
    /// # Errors
    /// If the socket is closed, has failed or was cancelled.
    pub fn send(&mut self, message: Message) -> impl Future<Output = Result<()>> + Unpin {
        self.transmit(message)
    }

    /// Closes with the code 1000, unless a [`Message::close`] has been sent, and waits for the server
    /// to do the same. It then has all that was sent, so call this before your program ends. Messages
    /// that come meanwhile can still be read.
    ///
    /// # Errors
    /// If the socket has failed, or the server stays silent for 30 s.
    pub fn close(&mut self) -> impl Future<Output = Result<()>> + Unpin {
        self.shut()
    }

    /// The subprotocol that the server chose, if any.
    pub fn protocol(&self) -> Option<&str> {
        self.head.header(SEC_WEBSOCKET_PROTOCOL).filter(|name| !name.is_empty())
    }

    /// The 101, with its headers. A JavaScript host shows none but the subprotocol.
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

    pub(super) fn shut(&self) -> impl Future<Output = Result<()>> + Unpin {
        poll_fn(|cx| self.poll_write(cx, Session::poll_close))
    }

    fn poll_read(&self, cx: &mut Context<'_>) -> Poll<Option<Result<Message>>> {
        self.shared.wakers.reader.register(cx.waker());
        self.shared.with(Session::poll_next).map_err(|error| self.explain(error))
    }

    fn poll_write(
        &self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Session, &mut Context<'_>) -> Poll<Result<()>>,
    ) -> Poll<Result<()>> {
        self.shared.wakers.writer.register(cx.waker());
        let polled = self.shared.with(poll);
        if polled.is_ready() {
            // Or else each message that arrives would wake the task that sends.
            self.shared.wakers.writer.take();
        }
        polled.map_err(|error| self.explain(error))
    }

    fn explain(&self, error: Error) -> Error {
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
        queued.map_err(|error| self.explain(error))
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
