//! A socket wrapper for native-tls, which would otherwise treat a TCP close without `close_notify` as a
//! clean end of stream.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::socket::Socket;

/// A socket that reports EOF as an error. After a proper TLS `close_notify` the library stops reading, so
/// it never sees that error.
pub(super) struct EofIsError(pub(super) Box<dyn Socket>);

impl AsyncRead for EofIsError {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = out.remaining();
        ready!(Pin::new(&mut self.0).poll_read(cx, out))?;
        if room > 0 && out.remaining() == room {
            let reason = "the server closed the connection without sending TLS close_notify";
            return Poll::Ready(Err(io::Error::new(io::ErrorKind::UnexpectedEof, reason)));
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for EofIsError {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.0).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.0).poll_shutdown(cx)
    }
}
