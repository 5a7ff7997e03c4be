use std::future::poll_fn;
use std::io;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_io::AsyncRead;
use futures_util::Stream;

use super::{Response, head_accessors};
use crate::formats::body::size;
use crate::{ByteStream, Error, Result};

/// A response whose body is read as it arrives. Read it with [`chunk`](Self::chunk), as a `Stream` of
/// `Bytes`, or as a `futures::io::AsyncRead`. With the feature `tokio-io`, it is also a
/// `tokio::io::AsyncRead`.
///
/// While you do not read, backpressure pauses the server. Dropping the response aborts the download.
///
/// A read fails if the connection breaks, the server sends nothing for too long, or a limit is exceeded.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let mut response = api.get("/log").stream().await?;
/// while let Some(chunk) = response.chunk().await? {
///     println!("{} bytes", chunk.len());
/// }
/// # Ok(()) }
/// ```
pub struct StreamResponse {
    head: Response,
    /// The mutex is never locked. It is only there to make `StreamResponse` `Sync`.
    body: Mutex<ByteStream>,
    /// The rest of a chunk that did not fit in the caller's `read` buffer.
    unread: Bytes,
    failure: Option<Error>,
}

impl StreamResponse {
    head_accessors!(self => self.head);

    /// Returns the next chunk, or `None` once the whole body has been read.
    ///
    /// # Errors
    /// If the transfer fails, is truncated, times out or is cancelled. Later calls return the same error.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>> {
        poll_fn(|cx| self.poll_chunk(cx)).await
    }

    /// Reads the rest of the body into memory. As for a call without `stream`, `max_content_length` and any
    /// response transforms apply.
    ///
    /// # Errors
    /// If the transfer fails, or the body is over its limit.
    pub async fn buffer(mut self) -> Result<Response> {
        let mut whole = self.head.clone();
        let expected = self.content_length();
        let clock = whole.config().get_adapter().cloned();
        let now = || clock.as_ref().map(|clock| clock.now()).unwrap_or_default();
        let began = now();
        let rest = ByteStream::from_poll(move |cx| self.poll_chunk(cx).map(Result::transpose));
        let body = size::collect(rest, expected, whole.config().content_limit(false)).await;
        let body = body.map_err(|error| error.or_response(&whole))?;
        whole.complete(body, whole.elapsed() + now().saturating_sub(began));
        whole.transform().map(|()| whole)
    }

    pub(crate) fn response(&self) -> &Response {
        &self.head
    }

    pub(crate) fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Bytes>>> {
        while self.unread.is_empty() && self.failure.is_none() {
            let body = self.body.get_mut().unwrap_or_else(PoisonError::into_inner);
            match ready!(body.poll_chunk(cx)) {
                None => return Poll::Ready(Ok(None)),
                Some(Ok(chunk)) => self.unread = chunk,
                Some(Err(error)) => self.failure = Some(error.or_response(&self.head)),
            }
        }
        match &self.failure {
            Some(failure) => Poll::Ready(Err(failure.clone())),
            None => Poll::Ready(Ok(Some(std::mem::take(&mut self.unread)))),
        }
    }

    /// Reads up to `max_size` bytes. Returns no bytes at the end of the body.
    pub(crate) fn poll_up_to(
        &mut self,
        cx: &mut Context<'_>,
        max_size: usize,
    ) -> Poll<Result<Bytes>> {
        self.unread = ready!(self.poll_chunk(cx))?.unwrap_or_default();
        Poll::Ready(Ok(self.take_unread(max_size)))
    }

    pub(crate) fn take_unread(&mut self, max_size: usize) -> Bytes {
        self.unread.split_to(max_size.min(self.unread.len()))
    }
}

impl From<Response> for StreamResponse {
    fn from(head: Response) -> Self {
        Self { body: head.take_body().into(), head, unread: Bytes::new(), failure: None }
    }
}

/// The stream ends after its first error.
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
        let chunk = ready!(self.poll_up_to(cx, out.len()))?;
        out[..chunk.len()].copy_from_slice(&chunk);
        Poll::Ready(Ok(chunk.len()))
    }
}

impl std::fmt::Debug for StreamResponse {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("StreamResponse").field(&self.head).finish()
    }
}
