//! Support for tokio's `AsyncRead`, as a request body and for reading a streamed response.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use tokio::io::{AsyncRead, ReadBuf};

use crate::{Body, MaybeSend, StreamResponse};

impl Body {
    /// Creates a streaming body from a `tokio::io::AsyncRead`, which is read as the request is sent.
    ///
    /// Requires the feature `tokio-io`.
    pub fn tokio_reader(reader: impl AsyncRead + MaybeSend + 'static) -> Self {
        Self::reader(FromTokio(Box::pin(reader)))
    }
}

struct FromTokio<R>(Pin<Box<R>>);

impl<R: AsyncRead> futures_io::AsyncRead for FromTokio<R> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let mut out = ReadBuf::new(out);
        ready!(self.0.as_mut().poll_read(cx, &mut out))?;
        Poll::Ready(Ok(out.filled().len()))
    }
}

impl AsyncRead for StreamResponse {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let chunk = ready!(self.poll_up_to(cx, out.remaining()))?;
        out.put_slice(&chunk);
        Poll::Ready(Ok(()))
    }
}
