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

/// A [`Stream`] of byte chunks.
///
/// After its last chunk or its first error, the stream immediately drops its source, and then returns only
/// `None`.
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
    /// All the remaining bytes are in memory. Most small bodies never need a boxed stream.
    Ready(Bytes),
    Arriving(BoxStream<Result<Bytes>>),
}

impl ByteStream {
    /// Wraps a stream of chunks.
    pub fn new(chunks: impl Stream<Item = Result<Bytes>> + MaybeSend + 'static) -> Self {
        Self(State::Arriving(Box::pin(chunks)))
    }

    /// Creates an empty stream.
    pub fn empty() -> Self {
        Bytes::new().into()
    }

    /// Returns the next chunk, or `None` at the end of the stream.
    ///
    /// # Errors
    /// Fails if the underlying stream returns an error.
    pub async fn chunk(&mut self) -> Result<Option<Bytes>> {
        poll_fn(|cx| self.poll_chunk(cx)).await.transpose()
    }

    /// Reads the rest of the stream into memory, with no size limit.
    ///
    /// # Errors
    /// Fails if the underlying stream returns an error.
    pub async fn concat(self) -> Result<Bytes> {
        super::size::collect(self, None, None).await
    }

    /// Decompresses the stream according to the `Content-Encoding` in `headers`.
    ///
    /// Use this in a `HopLayer` that reads the body of a `Reply`. If an encoding is unknown, the stream is
    /// returned unchanged.
    ///
    /// # Errors
    /// Fails if `Content-Encoding` lists more than `max_codings` encodings.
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

    /// Wraps the stream so that it fails unless it has exactly `length` bytes.
    pub(super) fn with_exact_length(mut self, length: u64) -> Self {
        // An adapter stops reading at the declared length. So hold back the chunk that reaches that length
        // until the stream has ended. Otherwise a longer body would be sent truncated, with no error.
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

    /// Returns the remaining content if all of it is in memory, and otherwise returns the stream as `Err`.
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
