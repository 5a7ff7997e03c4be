//! The client side of a mock WebSocket. Polling it also runs the server's script.

use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, Waker, ready};

use axios_core::__private::{Channel, SocketOptions, lock, socket_cut};
use axios_core::ws::Message;
use axios_core::{BoxFuture, Bytes, Error, Result};

use super::{Link, MAX_QUEUED, Server, change, poll_until};

pub(super) struct Client {
    link: Arc<Mutex<Link>>,
    /// The server's script, or `None` once it has finished.
    script: Option<BoxFuture<'static, ()>>,
    options: Option<SocketOptions>,
    /// True if the client has sent a ping and has no pong yet. The next `poll_receive` simulates the pong,
    /// unless the script has called `hang`.
    has_pinged: bool,
    signs_of_life: u64,
}

impl Client {
    pub(super) fn new(
        link: Arc<Mutex<Link>>,
        script: BoxFuture<'static, ()>,
        options: Option<SocketOptions>,
    ) -> Self {
        Self { link, script: Some(script), options, has_pinged: false, signs_of_life: 0 }
    }

    fn run_script(&mut self, cx: &mut Context<'_>) {
        // The script is taken out while it is polled, so that it is not polled again after a panic.
        if let Some(mut script) = self.script.take()
            && script.as_mut().poll(cx).is_pending()
        {
            self.script = Some(script);
        }
    }

    fn close(&mut self, last: Option<Message>) {
        change(&self.link, |link| {
            if !link.has_client_closed {
                link.has_client_closed = true;
                link.to_server.extend(last);
            }
        });
    }
}

impl Channel for Client {
    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Result<Message>> {
        self.run_script(cx);
        if std::mem::take(&mut self.has_pinged) && lock(&self.link).server != Server::Silent {
            self.signs_of_life += 1;
        }
        if lock(&self.link).server == Server::Panicked {
            return Poll::Ready(Err(Error::custom("the script of the mock's socket has panicked")));
        }
        let is_readable = |link: &Link| !link.to_client.is_empty() || link.server == Server::Cut;
        ready!(poll_until(&self.link, cx, is_readable));
        let message =
            change(&self.link, |link| link.to_client.pop_front()).ok_or_else(socket_cut)?;
        self.signs_of_life += 1;
        if let Some(options) = self.options
            && !matches!(message, Message::Close { .. })
            && message.as_bytes().len() > options.max_message_size
        {
            self.close(Some(Message::close(1009, "")));
            return Poll::Ready(Err(options.too_large()));
        }
        if matches!(message, Message::Close { .. }) {
            self.close(self.options.and(Some(message.clone())));
        }
        Poll::Ready(Ok(message))
    }

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.run_script(cx);
        let has_disconnected =
            |link: &Link| matches!(link.server, Server::Closed | Server::Cut | Server::Panicked);
        ready!(poll_until(&self.link, cx, |link| link.to_server.len() < MAX_QUEUED
            || has_disconnected(link)));
        let is_full = lock(&self.link).to_server.len() >= MAX_QUEUED;
        Poll::Ready(if is_full { Err(socket_cut()) } else { Ok(()) })
    }

    fn start_send(&mut self, _: &mut Context<'_>, message: Message) -> Result<()> {
        match message {
            Message::Close { .. } => self.close(Some(message)),
            _ => change(&self.link, |link| link.to_server.push_back(message)),
        }
        Ok(())
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.run_script(cx);
        Poll::Ready(Ok(()))
    }

    fn ping(&mut self, cx: &mut Context<'_>) {
        self.has_pinged = true;
        cx.waker().wake_by_ref();
    }

    fn signs_of_life(&self) -> u64 {
        self.signs_of_life
    }

    fn poll_finish(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        self.close(Some(Message::close(1000, "")));
        self.run_script(cx);
        let is_listening = self.script.is_some();
        poll_until(&self.link, cx, |link| {
            !is_listening || link.to_server.is_empty() || link.server == Server::Silent
        })
    }
}

/// Polls the server's script once more, so that it sees that the client has disconnected.
impl Drop for Client {
    fn drop(&mut self) {
        self.close(None);
        if !std::thread::panicking() {
            self.run_script(&mut Context::from_waker(Waker::noop()));
        }
    }
}

/// Exposes a mock socket as a byte stream, for upgrades other than WebSocket.
pub(super) struct Pipe {
    client: Client,
    unread: Bytes,
    has_ended: bool,
}

impl Pipe {
    pub(super) fn new(client: Client) -> Self {
        Self { client, unread: Bytes::new(), has_ended: false }
    }
}

impl futures_io::AsyncRead for Pipe {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        while self.unread.is_empty() && !self.has_ended {
            match ready!(self.client.poll_receive(cx)) {
                Ok(Message::Close { .. }) => self.has_ended = true,
                Ok(message) => self.unread = Bytes::copy_from_slice(message.as_bytes()),
                Err(_) => return Poll::Ready(Err(io::ErrorKind::ConnectionReset.into())),
            }
        }
        let count = out.len().min(self.unread.len());
        out[..count].copy_from_slice(&self.unread.split_to(count));
        Poll::Ready(Ok(count))
    }
}

impl futures_io::AsyncWrite for Pipe {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        ready!(self.client.poll_ready(cx)).map_err(|_| io::ErrorKind::BrokenPipe)?;
        self.client.start_send(cx, Message::binary(bytes.to_vec()))?;
        Poll::Ready(Ok(bytes.len()))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.client.poll_flush(cx).map_err(io::Error::from)
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.client.close(None);
        self.poll_flush(cx)
    }
}
