//! `Upgraded`, the byte stream of a connection that has switched protocols.

use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::task::{Context, Poll, Waker};
use std::{fmt, io};

use futures_io::{AsyncRead, AsyncWrite};

use super::Handshake;
use super::wakers::Wakers;
use crate::adapter::Switched;
use crate::message::upgrade::{Connection, Duplex};
use crate::{ByteStream, Error, Response};

/// A connection that has switched protocols. It implements `AsyncRead` and `AsyncWrite` from `futures::io`,
/// and also tokio's with the `tokio-io` feature.
///
/// Closing the write half leaves the read half open. Dropping the connection or cancelling the call closes
/// both. When a read or write fails, its `io::Error` wraps this crate's [`Error`]. Extract that with
/// `Error::from`.
pub struct Upgraded {
    head: Response,
    switched: Switched,
    /// Yields an error if the call is cancelled. The mutex is never locked: it only makes `Upgraded` `Sync`.
    cancellation: Mutex<ByteStream>,
    cancelled: Option<Error>,
    wakers: Arc<Wakers>,
    waker: Waker,
}

impl Upgraded {
    pub(super) fn new(Handshake { head, switched, cancellation }: Handshake) -> Self {
        let wakers = Arc::<Wakers>::default();
        let waker = Waker::from(wakers.clone());
        Self { head, switched, cancellation: cancellation.into(), cancelled: None, wakers, waker }
    }

    /// Returns the server's 101 response.
    pub fn response(&self) -> &Response {
        &self.head
    }

    fn poll_with<T>(
        &mut self,
        work: impl FnOnce(Pin<&mut dyn Duplex>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let mut cx = Context::from_waker(&self.waker);
        let cancellation = self.cancellation.get_mut().unwrap_or_else(PoisonError::into_inner);
        if let Poll::Ready(Some(Err(error))) = cancellation.poll_chunk(&mut cx) {
            self.cancelled = Some(error);
        }
        let polled = match self.switched.take() {
            Some(Connection::Bytes(mut stream)) if self.cancelled.is_none() => {
                let polled = work(Pin::new(&mut *stream), &mut cx);
                self.switched.put_back(Connection::Bytes(stream));
                polled
            }
            _ => {
                // A cancel token may have closed the connection since the check above.
                if let Poll::Ready(Some(Err(error))) = cancellation.poll_chunk(&mut cx) {
                    self.cancelled = Some(error);
                }
                let closed = || Error::network("the connection is closed");
                let error = self.cancelled.clone().unwrap_or_else(closed);
                return Poll::Ready(Err(error.or_response(&self.head).into()));
            }
        };
        polled.map_err(|error| {
            io::Error::new(error.kind(), Error::network(error).or_response(&self.head))
        })
    }
}

impl AsyncRead for Upgraded {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        self.wakers.reader.register(cx.waker());
        self.poll_with(|stream, cx| stream.poll_read(cx, out))
    }
}

impl AsyncWrite for Upgraded {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.wakers.writer.register(cx.waker());
        self.poll_with(|stream, cx| stream.poll_write(cx, bytes))
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.wakers.writer.register(cx.waker());
        self.poll_with(|stream, cx| stream.poll_flush(cx))
    }

    fn poll_close(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.wakers.writer.register(cx.waker());
        self.poll_with(|stream, cx| stream.poll_close(cx))
    }
}

impl fmt::Debug for Upgraded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Upgraded").field(&self.head).finish()
    }
}
