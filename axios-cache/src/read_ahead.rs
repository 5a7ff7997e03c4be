//! Buffers the start of a response body before the caller reads it.

use axios_core::{ByteStream, Bytes, Result};
use futures_util::{StreamExt, stream};

/// A response body whose first chunks have been buffered.
pub(crate) struct ReadAhead {
    start: Vec<Result<Bytes>>,
    size: u64,
    rest: ByteStream,
}

impl ReadAhead {
    pub(crate) fn new(body: ByteStream) -> Self {
        Self { start: Vec::new(), size: 0, rest: body }
    }

    /// Buffers one chunk. Returns false at the end of the body, or once over `max_size` bytes are buffered.
    /// An error is buffered as well as returned, so that the body's reader also sees it.
    pub(crate) async fn step(&mut self, max_size: u64) -> Result<bool> {
        let Some(chunk) = self.rest.next().await else { return Ok(false) };
        self.start.push(chunk.clone());
        self.size += chunk?.len().max(1) as u64;
        Ok(self.size <= max_size)
    }

    pub(crate) fn into_body(self) -> ByteStream {
        ByteStream::new(stream::iter(self.start).chain(self.rest))
    }
}
