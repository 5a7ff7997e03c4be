//! Conversions between our bodies and `http_body::Body`.

use std::fmt;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use futures_util::{Stream, stream};
use http::HeaderMap;
use http_body::{Frame, SizeHint};

use crate::adapter::Trailers;
use crate::{ByteStream, Error};

pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

/// A streaming `http_body::Body`. It is the response body when the client is used as a tower service, and
/// the request body that a [`ServiceAdapter`](crate::adapter::ServiceAdapter) passes to its service.
///
/// Requires the feature `tower`.
pub struct HttpBody {
    /// The mutex is never locked. It only makes `HttpBody` `Sync`.
    chunks: Mutex<ByteStream>,
    left: Option<u64>,
    /// The slot for the trailers, which is filled by the time the last chunk arrives. `None` once they
    /// have been yielded.
    trailers: Option<Trailers>,
}

impl HttpBody {
    pub(crate) fn new(chunks: ByteStream, length: Option<u64>, trailers: Option<Trailers>) -> Self {
        Self { chunks: chunks.into(), left: length, trailers }
    }
}

/// An empty body.
impl Default for HttpBody {
    fn default() -> Self {
        Self::new(ByteStream::empty(), Some(0), None)
    }
}

impl http_body::Body for HttpBody {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let chunks = self.chunks.get_mut().unwrap_or_else(PoisonError::into_inner);
        let chunk = ready!(chunks.poll_chunk(cx)).transpose()?;
        let Some(chunk) = chunk else {
            self.left = Some(0);
            let trailers = self.trailers.take().and_then(|slot| slot.get().cloned());
            return Poll::Ready(trailers.map(|trailers| Ok(Frame::trailers(trailers))));
        };
        self.left = self.left.and_then(|left| left.checked_sub(chunk.len() as u64));
        Poll::Ready(Some(Ok(Frame::data(chunk))))
    }

    fn is_end_stream(&self) -> bool {
        self.left == Some(0) && self.trailers.as_ref().and_then(Trailers::get).is_none()
    }

    fn size_hint(&self) -> SizeHint {
        self.left.map(SizeHint::with_exact).unwrap_or_default()
    }
}

impl fmt::Debug for HttpBody {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("HttpBody").field("left", &self.left).finish_non_exhaustive()
    }
}

/// Converts a body to a stream of chunks. A trailers frame is passed to `on_trailers`, and yields an
/// empty chunk.
pub(crate) fn chunks_of<B: http_body::Body<Error: Into<Cause>>>(
    body: B,
    on_trailers: impl Fn(HeaderMap) -> Result<(), Cause> + Unpin,
) -> impl Stream<Item = Result<Bytes, Cause>> + Unpin {
    let mut body = Box::pin(body);
    stream::poll_fn(move |cx| {
        let data = |frame: Frame<B::Data>| match frame.into_data() {
            Ok(mut data) => Ok(data.copy_to_bytes(data.remaining())),
            Err(other) => other.into_trailers().map_or(Ok(()), &on_trailers).map(|()| Bytes::new()),
        };
        let frame = ready!(body.as_mut().poll_frame(cx));
        Poll::Ready(frame.map(|frame| frame.map_err(Into::into).and_then(data)))
    })
}
