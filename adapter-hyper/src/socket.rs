//! A connected byte stream that is independent of the async runtime.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

/// A connected byte stream.
pub trait Socket: AsyncRead + AsyncWrite + Send + Unpin + 'static {
    /// Returns the underlying OS socket, if it is known.
    fn system_socket(&self) -> Option<SockRef<'_>>;

    /// Peeks at the OS socket to see whether data or a close is waiting. The reactor may not have noticed
    /// either yet.
    fn has_input(&self) -> bool {
        let Some(socket) = self.system_socket() else { return false };
        let peeked = socket.peek(&mut [MaybeUninit::uninit()]);
        !peeked.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    }
}

/// Adapts a `futures::io` stream to [`Socket`]. The second field is a function that returns the stream's OS
/// socket.
#[derive(Debug)]
pub struct Compat<T>(pub T, pub fn(&T) -> Option<SockRef<'_>>);

impl<T: futures_io::AsyncRead + futures_io::AsyncWrite + Send + Unpin + 'static> Socket
    for Compat<T>
{
    fn system_socket(&self) -> Option<SockRef<'_>> {
        (self.1)(&self.0)
    }
}

impl<T: futures_io::AsyncRead + Unpin> AsyncRead for Compat<T> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        // `futures::io` needs zeroed memory, and hyper's buffer grows large, so zero at most 64 KiB of it.
        let space = out.initialize_unfilled_to(out.remaining().min(64 * 1024));
        let count = ready!(Pin::new(&mut self.0).poll_read(cx, space))?;
        out.advance(count);
        Poll::Ready(Ok(()))
    }
}

impl<T: futures_io::AsyncWrite + Unpin> AsyncWrite for Compat<T> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }
    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write_vectored(cx, slices)
    }
    fn is_write_vectored(&self) -> bool {
        true
    }
    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }
    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_close(cx)
    }
}
