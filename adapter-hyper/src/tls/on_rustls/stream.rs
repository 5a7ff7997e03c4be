//! A rustls connection as a `Socket`, with readable error messages.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::task::{Context, Poll};

use rustls::ProtocolVersion;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_rustls::client::TlsStream;

use super::errors::{renegotiation, reworded};
use crate::socket::Socket;

pub(super) struct TlsSocket {
    pub(super) stream: TlsStream<Box<dyn Socket>>,
    pub(super) host: Box<str>,
    /// True if the server has requested renegotiation, which rustls does not support.
    pub(super) was_asked_to_renegotiate: bool,
}

impl TlsSocket {
    /// Returns how many bytes of TLS 1.2 records are waiting to be written. Always 0 for TLS 1.3.
    fn unsent(&mut self) -> usize {
        let session = self.stream.get_mut().1;
        if !session.wants_write() || session.protocol_version() != Some(ProtocolVersion::TLSv1_2) {
            return 0;
        }
        session.process_new_packets().map_or(0, |state| state.tls_bytes_to_write())
    }
}

impl Socket for TlsSocket {
    fn system_socket(&self) -> Option<socket2::SockRef<'_>> {
        self.stream.get_ref().0.system_socket()
    }
}

/// rustls detects TLS errors while reading, so only read errors are reworded.
impl AsyncRead for TlsSocket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let unsent = self.unsent();
        let polled = Pin::new(&mut self.stream).poll_read(cx, out);
        // In TLS 1.2, the only output that a successful read can queue is the alert that declines
        // renegotiation.
        if self.unsent() > unsent && !matches!(polled, Poll::Ready(Err(_))) {
            self.was_asked_to_renegotiate = true;
            let _ = Pin::new(&mut self.stream).poll_flush(cx);
        }
        if self.was_asked_to_renegotiate && !matches!(polled, Poll::Ready(Ok(()))) {
            return Poll::Ready(Err(renegotiation(&self.host)));
        }
        polled.map_err(|error| reworded(&self.host, error))
    }
}

impl AsyncWrite for TlsSocket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write(cx, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.stream).poll_write_vectored(cx, slices)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(cx)
    }
}
