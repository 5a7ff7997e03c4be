use std::cmp::Ordering;
use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{Stream, stream};

use crate::platform::BoxStream;
use crate::{Error, ErrorKind, MaybeSend, Result};

pub(crate) type Polled = Poll<Option<Result<Bytes>>>;

/// Bytes that arrive in chunks: a [`Stream`] that ends for good after its last chunk or its
/// first error, and lets go of its source at that moment.
///
/// ```
/// # use axios_core as axios;
/// async fn length(mut body: axios::ByteStream) -> axios::Result<usize> {
///     let mut length = 0;
///     while let Some(chunk) = body.chunk().await? {
///         length += chunk.len();
///     }
///     Ok(length)
/// }
/// ```
pub struct ByteStream(State);

enum State {
    /// Everything that is left. Most small bodies never need more than this.
    Ready(Bytes),
    Arriving(BoxStream<Result<Bytes>>),
}

impl ByteStream {
    /// Wraps a stream of chunks.
    pub fn new(chunks: impl Stream<Item = Result<Bytes>> + MaybeSend + 'static) -> Self {
        Self(State::Arriving(Box::pin(chunks)))
    }

    /// A stream of nothing.
    pub fn empty() -> Self {
        Bytes::new().into()
    }

    /// The next chunk, or `None` at the end.
    ///
    /// # Errors
    /// If the source fails.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>> {
        poll_fn(|cx| self.poll_chunk(cx)).await.transpose()
    }

    /// Reads to the end, with no limit.
    ///
    /// # Errors
    /// If the source fails.
    pub async fn concat(self) -> Result<Bytes> {
        super::size::collect(self, None, None).await
    }

    /// Undoes the `Content-Encoding` in these headers, for a hop layer that reads a reply's body. An
    /// unknown coding is left as it is.
    ///
    /// # Errors
    /// If more than `max_codings` are stacked.
    pub fn decoded(self, headers: &http::HeaderMap, max_codings: usize) -> Result<Self> {
        crate::formats::coding::decode(self, &mut headers.clone(), max_codings)
    }

    pub(crate) fn from_poll(
        poll: impl FnMut(&mut Context<'_>) -> Polled + MaybeSend + 'static,
    ) -> Self {
        Self::new(stream::poll_fn(poll))
    }

    pub(crate) fn failing(error: Error) -> Self {
        Self::new(stream::iter([Err(error)]))
    }

    /// Fails unless there are exactly `length` bytes.
    pub(super) fn with_exact_length(mut self, length: u64) -> Self {
        // A transport stops reading at the declared length. The chunk that reaches it waits in
        // `last` until the stream has ended, so that a longer body is never sent cut.
        let mut size = 0;
        let mut last = None;
        let wrong = move |how: &str| {
            let message = format!("the request body is {how} than its declared {length} bytes");
            Some(Err(Error::new(ErrorKind::Io, message)))
        };
        Self::from_poll(move |cx| {
            loop {
                let Some(chunk) = ready!(self.poll_chunk(cx)).transpose()? else {
                    if size < length {
                        return Poll::Ready(wrong("shorter"));
                    }
                    return Poll::Ready(last.take().map(Ok));
                };
                size += chunk.len() as u64;
                match size.cmp(&length) {
                    Ordering::Less => return Poll::Ready(Some(Ok(chunk))),
                    Ordering::Equal => {
                        if last.is_none() {
                            last = Some(chunk);
                        }
                    }
                    Ordering::Greater => return Poll::Ready(wrong("longer")),
                }
            }
        })
    }

    /// The whole content, if nothing is still to come.
    pub(crate) fn into_ready(self) -> Result<Bytes, Self> {
        match self.0 {
            State::Ready(bytes) => Ok(bytes),
            State::Arriving(_) => Err(self),
        }
    }

    pub(crate) fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Polled {
        match &mut self.0 {
            State::Ready(bytes) if bytes.is_empty() => Poll::Ready(None),
            State::Ready(bytes) => Poll::Ready(Some(Ok(std::mem::take(bytes)))),
            State::Arriving(chunks) => {
                let polled = chunks.as_mut().poll_next(cx);
                if matches!(polled, Poll::Ready(None | Some(Err(_)))) {
                    *self = Self::empty();
                }
                polled
            }
        }
    }
}

impl Stream for ByteStream {
    type Item = Result<Bytes>;

    fn poll_next(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Polled {
        self.get_mut().poll_chunk(cx)
    }
}

impl From<Bytes> for ByteStream {
    fn from(bytes: Bytes) -> Self {
        Self(State::Ready(bytes))
    }
}

impl From<Vec<u8>> for ByteStream {
    fn from(bytes: Vec<u8>) -> Self {
        Bytes::from(bytes).into()
    }
}

impl From<String> for ByteStream {
    fn from(text: String) -> Self {
        Bytes::from(text).into()
    }
}

impl fmt::Debug for ByteStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ByteStream").finish_non_exhaustive()
    }
}
