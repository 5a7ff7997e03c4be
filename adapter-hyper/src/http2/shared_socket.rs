//! A socket that h2's task reads and writes, and that the pool can still probe.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use axios_core::__private::lock;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::pings::Health;
use crate::socket::Socket;

pub(super) struct SharedSocket {
    socket: Arc<Mutex<Box<dyn Socket>>>,
    health: Arc<Health>,
    was_full: bool,
}

impl SharedSocket {
    pub(super) fn new(socket: Box<dyn Socket>) -> (Self, Arc<Health>) {
        let socket = Arc::new(Mutex::new(socket));
        let health = Arc::new(Health::new(Arc::downgrade(&socket)));
        (Self { socket, health: health.clone(), was_full: false }, health)
    }

    fn write<T>(
        &mut self,
        cx: &mut Context<'_>,
        act: impl FnOnce(Pin<&mut dyn Socket>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let polled = self.with(|socket| act(socket, cx));
        let was_full = std::mem::replace(&mut self.was_full, polled.is_pending());
        // A ping can be stuck behind a slow upload. So when a socket whose send buffer was full becomes
        // writable again, that also counts as a sign that the server is alive.
        if was_full && polled.is_ready() {
            self.health.note_activity();
        }
        self.with_tls_error(cx, polled)
    }

    /// Replaces a write error with the TLS alert that caused it, if there is one. A server that rejects the
    /// client certificate sends an alert and closes. h2 stops reading after a failed write, so the alert is
    /// read here.
    fn with_tls_error<T>(
        &self,
        cx: &mut Context<'_>,
        written: Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        const MAX_READS: usize = 16;
        let Poll::Ready(Err(write_error)) = written else { return written };
        let mut scratch = [0; 1024];
        for _ in 0..MAX_READS {
            let mut unread = ReadBuf::new(&mut scratch);
            match self.with(|socket| socket.poll_read(cx, &mut unread)) {
                Poll::Ready(Ok(())) if !unread.filled().is_empty() => {}
                Poll::Ready(Err(reason)) if reason.kind() == io::ErrorKind::InvalidData => {
                    self.health.note_tls_error(&reason);
                    return Poll::Ready(Err(reason));
                }
                // Input is waiting, but the reactor has not noticed it yet. When it does, the write is
                // retried, fails again and returns here.
                Poll::Pending if self.health.has_input() => return Poll::Pending,
                _ => break,
            }
        }
        Poll::Ready(Err(write_error))
    }

    fn with<T>(&self, act: impl FnOnce(Pin<&mut dyn Socket>) -> T) -> T {
        act(Pin::new(&mut **lock(&self.socket)))
    }
}

impl AsyncRead for SharedSocket {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let polled = self.with(|socket| socket.poll_read(cx, out));
        if polled.is_ready() {
            self.health.note_activity();
        }
        polled
    }
}

impl AsyncWrite for SharedSocket {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.get_mut().write(cx, |socket, cx| socket.poll_write(cx, bytes))
    }
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.get_mut().write(cx, |socket, cx| socket.poll_write_vectored(cx, slices))
    }
    fn is_write_vectored(&self) -> bool {
        self.with(|socket| socket.is_write_vectored())
    }
    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let flushed = self.with(|socket| socket.poll_flush(cx));
        self.with_tls_error(cx, flushed)
    }
    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.with(|socket| socket.poll_shutdown(cx))
    }
}
