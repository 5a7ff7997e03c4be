//! Bodies, from and to the `http_body` trait.

use std::fmt;
use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Poll, ready};

use bytes::{Buf, Bytes};
use futures_util::{Stream, stream};
use http::HeaderMap;
use http_body::{Frame, SizeHint};

use crate::{ByteStream, Error};

pub(crate) type Cause = Box<dyn std::error::Error + Send + Sync>;

/// A streaming `http_body::Body`: that of a response from the client as a service, and that of a
/// request to a [`ServiceAdapter`](crate::adapter::ServiceAdapter).
///
/// It needs the feature `tower`.
pub struct HttpBody {
    /// Never locked. It only makes this `Sync`.
    chunks: Mutex<ByteStream>,
    left: Option<u64>,
}

impl HttpBody {
    pub(crate) fn new(chunks: ByteStream, length: Option<u64>) -> Self {
        Self { chunks: chunks.into(), left: length }
    }
}

/// An empty body.
impl Default for HttpBody {
    fn default() -> Self {
        Self::new(ByteStream::empty(), Some(0))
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
            return Poll::Ready(None);
        };
        self.left = self.left.and_then(|left| left.checked_sub(chunk.len() as u64));
        Poll::Ready(Some(Ok(Frame::data(chunk))))
    }

    fn is_end_stream(&self) -> bool {
        self.left == Some(0)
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

/// Trailers go to `on_trailers`, and read as an empty chunk.
pub(crate) fn chunks_of<B: http_body::Body<Error: Into<Cause>>>(
    body: B,
    on_trailers: impl Fn(HeaderMap) + Unpin,
) -> impl Stream<Item = Result<Bytes, Cause>> + Unpin {
    let mut body = Box::pin(body);
    stream::poll_fn(move |cx| {
        let data = |frame: Frame<B::Data>| match frame.into_data() {
            Ok(mut data) => data.copy_to_bytes(data.remaining()),
            Err(other) => {
                if let Ok(trailers) = other.into_trailers() {
                    on_trailers(trailers);
                }
                Bytes::new()
            }
        };
        body.as_mut().poll_frame(cx).map_ok(data).map_err(Into::into)
    })
}
