//! A socket on async-std's reactor.

use std::io::{self, IoSlice};
use std::net::Shutdown;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use async_io::{Async, IoSafe};
use async_std::io::{Read, Write};
use axios_adapter_hyper::runtime::SockRef;

/// A socket that avoids needless reads. async-std's streams make a system call on every poll, and hyper
/// polls several times per request. This type remembers that the socket was empty, and checks the reactor
/// for readiness before it reads again.
pub(crate) struct Stream<T> {
    inner: Async<T>,
    drained: bool,
}

impl<T> Stream<T> {
    pub(crate) fn new(inner: Async<T>) -> Self {
        Self { inner, drained: false }
    }

    pub(crate) fn system_socket(&self) -> Option<SockRef<'_>>
    where
        for<'a> SockRef<'a>: From<&'a Async<T>>,
    {
        Some(SockRef::from(&self.inner))
    }
}

impl<T: IoSafe + io::Read> Read for Stream<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        if self.drained {
            ready!(self.inner.poll_readable(cx))?;
        }
        let polled = Pin::new(&mut self.inner).poll_read(cx, out);
        self.drained = match polled {
            Poll::Ready(Ok(count)) => count != 0 && count != out.len(),
            _ => true,
        };
        polled
    }
}

impl<T: IoSafe + io::Write> Write for Stream<T>
where
    for<'a> SockRef<'a>: From<&'a Async<T>>,
{
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.inner).poll_write(cx, bytes)
    }
    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.inner).poll_write_vectored(cx, slices)
    }
    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(cx)
    }
    /// Shuts down the write half. `Async::poll_close` only flushes, so the peer would never see EOF.
    fn poll_close(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(SockRef::from(&self.inner).shutdown(Shutdown::Write))
    }
}
