//! Reading the start of a body before its reader asks for it.

use axios_core::{ByteStream, Bytes, Result};
use futures_util::{StreamExt, stream};

/// A body, some of which has been read.
pub(crate) struct ReadAhead {
    start: Vec<Result<Bytes>>,
    size: u64,
    rest: ByteStream,
}

impl ReadAhead {
    pub(crate) fn new(body: ByteStream) -> Self {
        Self { start: Vec::new(), size: 0, rest: body }
    }

    /// Reads one chunk, and says whether to go on. An error is kept for the reader too.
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
