//! Splitting chunks into lines, looking at each byte once.

use bytes::{Buf, Bytes};

use crate::{Error, ErrorKind, Result};

pub(super) fn check_size(size: usize, limit: Option<u64>) -> Result<()> {
    match limit {
        Some(limit) if size as u64 > limit => {
            let message = format!("maxEventSize of {limit} exceeded by one event or line");
            Err(Error::new(ErrorKind::ResponseTooLarge, message))
        }
        _ => Ok(()),
    }
}

#[derive(Default)]
pub(super) struct Lines {
    /// True if a carriage return alone ends a line, as it does in server-sent events.
    pub(super) bare_cr: bool,
    pub(super) limit: Option<u64>,
    chunk: Bytes,
    /// The start of the current line, carried over from earlier chunks.
    partial: Vec<u8>,
    after_cr: bool,
    /// The number of lines returned so far.
    pub(super) count: u64,
}

impl Lines {
    pub(super) fn new(bare_cr: bool, limit: Option<u64>) -> Self {
        Self { bare_cr, limit, ..Self::default() }
    }

    /// Supplies the next chunk. Call this only after `next` has returned `None`.
    pub(super) fn push(&mut self, chunk: Bytes) {
        self.chunk = chunk;
    }

    pub(super) fn next(&mut self) -> Result<Option<Bytes>> {
        if self.after_cr && !self.chunk.is_empty() {
            self.after_cr = false;
            if self.chunk[0] == b'\n' {
                self.chunk.advance(1);
            }
        }
        let end = self.chunk.iter().position(|&it| it == b'\n' || (self.bare_cr && it == b'\r'));
        let piece = self.chunk.split_to(end.unwrap_or(self.chunk.len()));
        check_size(self.partial.len() + piece.len(), self.limit)?;
        if end.is_none() {
            self.partial.extend_from_slice(&piece);
            return Ok(None);
        }
        let line_break = self.chunk.get_u8();
        self.after_cr = line_break == b'\r';
        Ok(Some(self.complete(piece)))
    }

    /// Returns the unfinished line: the bytes after the last line break.
    pub(super) fn rest(&mut self) -> Bytes {
        self.complete(Bytes::new())
    }

    fn complete(&mut self, mut line: Bytes) -> Bytes {
        if !self.partial.is_empty() {
            self.partial.extend_from_slice(&line);
            line = std::mem::take(&mut self.partial).into();
        }
        self.count += 1;
        if self.count == 1 && line.starts_with(b"\xEF\xBB\xBF") {
            line.advance(3);
        }
        line
    }
}
