//! A socket that h2's task uses and the pool can still ask about.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use axios_core::__private::lock;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::pings::Vitals;
use crate::socket::Socket;

pub(super) struct Lent {
    socket: Arc<Mutex<Box<dyn Socket>>>,
    vitals: Arc<Vitals>,
    was_full: bool,
}

impl Lent {
    pub(super) fn new(socket: Box<dyn Socket>) -> (Self, Arc<Vitals>) {
        let socket = Arc::new(Mutex::new(socket));
        let vitals = Arc::new(Vitals::new(Arc::downgrade(&socket)));
        (Self { socket, vitals: vitals.clone(), was_full: false }, vitals)
    }

    /// A ping waits behind a slow upload. Room in a socket that was full shows the server too.
    fn write<T>(&mut self, act: impl FnOnce(Pin<&mut dyn Socket>) -> Poll<T>) -> Poll<T> {
        let polled = self.with(act);
        if std::mem::replace(&mut self.was_full, polled.is_pending()) && polled.is_ready() {
            self.vitals.note_life();
        }
        polled
    }

    fn with<T>(&self, act: impl FnOnce(Pin<&mut dyn Socket>) -> T) -> T {
        act(Pin::new(&mut **lock(&self.socket)))
    }
}

impl AsyncRead for Lent {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let polled = self.with(|socket| socket.poll_read(cx, out));
        if polled.is_ready() {
            self.vitals.note_life();
        }
        polled
    }
}

impl AsyncWrite for Lent {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.get_mut().write(|socket| socket.poll_write(cx, bytes))
    }
    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.get_mut().write(|socket| socket.poll_write_vectored(cx, slices))
    }
    fn is_write_vectored(&self) -> bool {
        self.with(|socket| socket.is_write_vectored())
    }
    fn poll_flush(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.with(|socket| socket.poll_flush(cx))
    }
    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.with(|socket| socket.poll_shutdown(cx))
    }
}
