//! Bodies that come from a stream.

use std::sync::{Arc, Mutex};
use std::task::{Poll, ready};

use bytes::Bytes;
use futures_io::AsyncRead;
use futures_util::{Stream, StreamExt};

use super::{Body, ByteStream, Source};
use crate::platform::lock;
use crate::{Error, ErrorKind, MaybeSend, MaybeSync, Result};

type Cause = Box<dyn std::error::Error + Send + Sync>;

struct OneShot(Arc<Mutex<Option<ByteStream>>>);

impl Body {
    /// Creates a body that sends the chunks of a stream as they are produced.
    ///
    /// The stream can be read only once, so a call that has begun to send it is not retried. If the stream
    /// returns an error, the call fails.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let lines = futures_util::stream::iter(["one\n", "two\n"].map(std::io::Result::Ok));
    /// api.post("/logs").body(axios::Body::stream(lines)).await?;
    /// # Ok(()) }
    /// ```
    pub fn stream<B: Into<Bytes>, E: Into<Cause>>(
        chunks: impl Stream<Item = Result<B, E>> + MaybeSend + 'static,
    ) -> Self {
        let slot = Mutex::new(Some(into_byte_stream(chunks)));
        Self::from_source(OneShot(Arc::new(slot)))
    }

    /// Creates a streamed body that can be sent again after a retry, a redirect or a 401.
    ///
    /// `open` is called for each request, and must return the same content each time.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let rows = || futures_util::stream::iter((0..1000).map(|row| std::io::Result::Ok(format!("{row}\n"))));
    /// api.put("/rows").body(axios::Body::from_fn(rows)).await?;
    /// # Ok(()) }
    /// ```
    pub fn from_fn<S, B, E>(open: impl Fn() -> S + MaybeSend + MaybeSync + 'static) -> Self
    where
        S: Stream<Item = Result<B, E>> + MaybeSend + 'static,
        B: Into<Bytes>,
        E: Into<Box<dyn std::error::Error + Send + Sync>>,
    {
        // `open` runs when the body is first read, so it is not called for a request that is never sent.
        let open = Arc::new(move || into_byte_stream(open()));
        Self::empty().derive(move |_| {
            let open = open.clone();
            let mut chunks = None;
            ByteStream::from_poll(move |cx| chunks.get_or_insert_with(&*open).poll_chunk(cx))
        })
    }

    /// Creates a body that streams from a `futures::io::AsyncRead`. It can be sent only once.
    pub fn reader(reader: impl AsyncRead + MaybeSend + 'static) -> Self {
        let mut reader = Box::pin(reader);
        let mut buffer = vec![0; 64 * 1024];
        Self::stream(futures_util::stream::poll_fn(move |cx| {
            match ready!(reader.as_mut().poll_read(cx, &mut buffer)) {
                Ok(0) => Poll::Ready(None),
                Ok(count) => Poll::Ready(Some(Ok(Bytes::copy_from_slice(&buffer[..count])))),
                Err(cause) => Poll::Ready(Some(Err(cause))),
            }
        }))
    }
}

fn into_byte_stream<B: Into<Bytes>, E: Into<Cause>>(
    chunks: impl Stream<Item = Result<B, E>> + MaybeSend + 'static,
) -> ByteStream {
    ByteStream::new(chunks.map(|chunk| chunk.map(Into::into).map_err(|cause| failed(cause.into()))))
}

fn failed(cause: Cause) -> Error {
    match cause.downcast::<Error>() {
        Ok(ours) if ours.kind() == ErrorKind::Io => *ours,
        Ok(other) => body_error(other),
        Err(other) => body_error(other),
    }
}

fn body_error(cause: Cause) -> Error {
    Error::new(ErrorKind::Io, format!("the request body failed: {cause}")).with_source(cause)
}

impl Source for OneShot {
    fn measure(&self) -> Result<Option<u64>> {
        Ok(None)
    }

    fn can_open(&self) -> bool {
        lock(&self.0).is_some()
    }

    fn is_one_shot(&self) -> bool {
        true
    }

    /// Takes the stream out of this body only when the first chunk is read, so that a request that was never
    /// sent can still be retried.
    fn open(&self) -> ByteStream {
        let slot = self.0.clone();
        let mut taken = None;
        let mut is_empty = true;
        let already_read = || {
            let message = "the body is a stream that was already read, so it cannot be sent again";
            ByteStream::failing(Error::new(ErrorKind::Io, message))
        };
        ByteStream::from_poll(move |cx| {
            let chunks =
                taken.get_or_insert_with(|| lock(&slot).take().unwrap_or_else(already_read));
            let chunk = ready!(chunks.poll_chunk(cx));
            if chunk.is_none() && is_empty {
                // The stream turned out to be empty, and an empty body can be sent again.
                *lock(&slot) = Some(ByteStream::empty());
            }
            if !matches!(&chunk, Some(Ok(bytes)) if bytes.is_empty()) {
                is_empty = false;
            }
            Poll::Ready(chunk)
        })
    }

    fn identify(&self, _: &mut Vec<Bytes>) -> bool {
        false
    }
}
