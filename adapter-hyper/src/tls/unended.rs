//! A socket below the system's TLS library, which would take its close for a clean end.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::socket::Socket;

/// Its end is an error. After TLS close_notify the library reads no further, and never meets that.
pub(super) struct Unended(pub(super) Box<dyn Socket>);

impl AsyncRead for Unended {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let room = out.remaining();
        ready!(Pin::new(&mut self.0).poll_read(cx, out))?;
        if room > 0 && out.remaining() == room {
            let fault = "the server closed the connection without sending TLS close_notify";
            return Poll::Ready(Err(io::Error::new(io::ErrorKind::UnexpectedEof, fault)));
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Unended {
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
