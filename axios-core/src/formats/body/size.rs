//! Size limits, and buffering within them.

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

/// Holds a response body's size to `max_content_length`.
pub fn check_download_size(size: u64, limit: Option<u64>) -> Result<()> {
    match limit {
        Some(limit) if size > limit => {
            let message = format!("maxContentLength size of {limit} exceeded");
            Err(Error::new(ErrorKind::ResponseTooLarge, message))
        }
        _ => Ok(()),
    }
}

/// Has `check` judge the size after each chunk.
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

/// Reads a body into memory. `expected` only sizes the buffer.
pub(crate) async fn collect(
    mut body: ByteStream,
    expected: Option<u64>,
    limit: Option<u64>,
) -> Result<Bytes> {
    /// A server's word alone does not get more memory than this.
    const MAX_PREALLOCATED_BYTES: u64 = 4 * 1024 * 1024;
    let mut first = Bytes::new();
    let mut joined = Vec::new();
    poll_fn(|cx| {
        // A body that is always ready must still let timeouts and other tasks run.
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
