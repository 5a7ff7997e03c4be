//! Enforces size limits on bodies, and reads a body into memory.

use std::future::poll_fn;
use std::task::{Poll, ready};

use bytes::Bytes;

use crate::{ByteStream, Error, ErrorKind, Result};

pub(crate) fn check_upload_size(size: u64, limit: Option<u64>) -> Result<()> {
    if limit.is_some_and(|limit| size > limit) {
        let message = "Request body larger than maxBodyLength limit";
        return Err(Error::new(ErrorKind::RequestTooLarge, message));
    }
    Ok(())
}

/// Returns an error if a response body's `size` exceeds `limit`, the value of `max_content_length`.
pub fn check_download_size(size: u64, limit: Option<u64>) -> Result<()> {
    match limit {
        Some(limit) if size > limit => {
            let message = format!("maxContentLength size of {limit} exceeded");
            Err(Error::new(ErrorKind::ResponseTooLarge, message))
        }
        _ => Ok(()),
    }
}

/// Wraps a stream so that `check` is called with the total size so far after each chunk.
pub(crate) fn limited(
    mut body: ByteStream,
    limit: Option<u64>,
    check: fn(u64, Option<u64>) -> Result<()>,
) -> ByteStream {
    let mut size = 0;
    ByteStream::from_poll(move |cx| {
        let Some(chunk) = ready!(body.poll_chunk(cx)).transpose()? else {
            return Poll::Ready(None);
        };
        size += chunk.len() as u64;
        check(size, limit)?;
        Poll::Ready(Some(Ok(chunk)))
    })
}

/// Reads a body into memory, up to `limit` bytes. `expected` is only a hint for the buffer's capacity.
pub(crate) async fn collect(
    mut body: ByteStream,
    expected: Option<u64>,
    limit: Option<u64>,
) -> Result<Bytes> {
    /// The most memory to allocate in advance on the basis of a server's `Content-Length`.
    const MAX_PREALLOCATED_BYTES: u64 = 4 * 1024 * 1024;
    let mut first = Bytes::new();
    let mut joined = Vec::new();
    poll_fn(|cx| {
        // Yield after 64 chunks, so that a body that is always ready does not starve timeouts and other
        // tasks.
        for _ in 0..64 {
            let Some(chunk) = ready!(body.poll_chunk(cx)).transpose()? else {
                return Poll::Ready(Ok::<(), Error>(()));
            };
            let size = first.len() + joined.len() + chunk.len();
            check_download_size(size as u64, limit)?;
            if size == chunk.len() {
                first = chunk;
                continue;
            }
            if size > joined.capacity() {
                let announced = expected.unwrap_or(0).min(MAX_PREALLOCATED_BYTES);
                let doubled = 2 * joined.capacity() as u64;
                let wanted = announced.max(doubled).min(limit.unwrap_or(u64::MAX));
                let capacity = usize::try_from(wanted).unwrap_or(size).max(size);
                joined.reserve_exact(capacity - joined.len());
            }
            joined.extend_from_slice(&std::mem::take(&mut first));
            joined.extend_from_slice(&chunk);
        }
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await?;
    Ok(if joined.is_empty() { first } else { joined.into() })
}
