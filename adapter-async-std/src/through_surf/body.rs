//! Converts bodies to and from the types of http-types, which surf uses.

use std::io;
use std::panic::AssertUnwindSafe;
use std::sync::Mutex;

use axios_core::__private::lock;
use axios_core::{Body, ByteStream, Bytes, Error};
use futures_util::{AsyncBufReadExt, FutureExt, StreamExt, TryStreamExt, stream};

/// Opens `body` only when it is first read, since opening a stream body consumes it.
pub(super) fn open_lazily(body: &Body) -> ByteStream {
    let body = body.clone();
    ByteStream::new(stream::once(async move { body.open() }).flatten())
}

pub(super) fn to_surf(chunks: ByteStream, length: Option<u64>) -> surf::Body {
    // The mutex is only there because surf requires `Sync`.
    let chunks = Mutex::new(chunks);
    let chunks =
        stream::poll_fn(move |cx| lock(&chunks).poll_next_unpin(cx)).map_err(io::Error::from);
    let length = length.and_then(|length| length.try_into().ok());
    surf::Body::from_reader(chunks.into_async_read(), length)
}

/// Converts a surf body to a stream that fails if it ends before `expected` bytes. surf's own back ends do
/// not report such a truncated body.
pub(super) fn from_surf(body: surf::Body, expected: Option<u64>) -> ByteStream {
    ByteStream::new(stream::try_unfold((body, 0), move |(mut body, size): (_, u64)| async move {
        let caught = AssertUnwindSafe(body.fill_buf()).catch_unwind().await;
        let filled = caught.map_err(|_| super::panicked())?;
        let chunk =
            filled.map_err(|error| error.downcast::<Error>().unwrap_or_else(Error::network))?;
        let chunk = Bytes::copy_from_slice(chunk);
        body.consume_unpin(chunk.len());
        let size = size + chunk.len() as u64;
        if !chunk.is_empty() {
            return Ok(Some((chunk, (body, size))));
        }
        if let Some(expected) = expected
            && size < expected
        {
            return Err(Error::network(format!("the body ended after {size} of {expected} bytes")));
        }
        Ok(None)
    }))
}
