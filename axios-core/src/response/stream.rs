use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use futures_io::AsyncRead;
use futures_util::Stream;

use super::{Response, head_accessors};
use crate::{ByteStream, Error, Result};

/// A response whose body is read as it arrives, by [`chunk`](Self::chunk), as a `Stream` of
/// `Bytes` or as a `futures::io::AsyncRead`.
///
/// The server is held back while nobody reads. Dropping this closes the exchange.
pub struct StreamResponse {
    head: Response,
    body: ByteStream,
    /// What a short `read` left over.
    unread: Bytes,
    failure: Option<Error>,
}

impl StreamResponse {
    head_accessors!(self => self.head);

    /// The size of the body, if the server said it and the body is not being decompressed.
    pub fn content_length(&self) -> Option<u64> {
        super::content_length(self.headers())
    }

    /// The next chunk, or `None` once the whole body has come.
    ///
    /// # Errors
    /// If the transfer fails, is cut, times out or is cancelled. Later calls repeat the error.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>> {
        poll_fn(|cx| self.poll_chunk(cx)).await
    }

    pub(crate) fn response(&self) -> &Response {
        &self.head
    }

    pub(crate) fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>>> {
        while self.unread.is_empty() && self.failure.is_none() {
            match ready!(self.body.poll_chunk(cx)) {
                None => return Poll::Ready(Ok(None)),
                Some(Ok(chunk)) => self.unread = chunk,
                Some(Err(error)) => self.failure = Some(error.or_response(&self.head)),
            }
        }
        Poll::Ready(
            self.failure.clone().map_or_else(|| Ok(Some(std::mem::take(&mut self.unread))), Err),
        )
    }
}

impl From<Response> for StreamResponse {
    fn from(head: Response) -> Self {
        Self { body: head.take_body(), head, unread: Bytes::new(), failure: None }
    }
}

/// Ends after its first error.
impl Stream for StreamResponse {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if self.failure.is_some() {
            return Poll::Ready(None);
        }
        self.poll_chunk(cx).map(Result::transpose)
    }
}

impl AsyncRead for StreamResponse {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let mut chunk = ready!(self.poll_chunk(cx))?.unwrap_or_default();
        let count = chunk.len().min(out.len());
        chunk.copy_to_slice(&mut out[..count]);
        self.unread = chunk;
        Poll::Ready(Ok(count))
    }
}

impl std::fmt::Debug for StreamResponse {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("StreamResponse").field(&self.head).finish()
    }
}
