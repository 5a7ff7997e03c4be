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

/// A response whose body is read as it arrives, by [`chunk`](Self::chunk), as a `Stream` of
/// `Bytes`, as a `futures::io::AsyncRead` or, with the feature `tokio-io`, as tokio's.
///
/// The server is held back while nobody reads. Dropping this closes the exchange.
///
/// A read fails if the connection breaks, the server falls silent for too long or a limit is passed.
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
    /// Never locked. It only makes this `Sync`.
    body: Mutex<ByteStream>,
    /// What a short `read` left over.
    unread: Bytes,
    failure: Option<Error>,
}

impl StreamResponse {
    head_accessors!(self => self.head);

    /// The next chunk, or `None` once the whole body has come.
    ///
    /// # Errors
    /// If the transfer fails, is cut, times out or is cancelled. Later calls repeat the error.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>> {
        poll_fn(|cx| self.poll_chunk(cx)).await
    }

    /// Reads the rest of the body into memory, as a call without `stream` does: within
    /// `max_content_length`, and through any response transforms.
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

    /// Empty at the end.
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
