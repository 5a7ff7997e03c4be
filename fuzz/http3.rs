//! The reading of HTTP/3's frames, over a stream in memory.

use bytes::{Buf, Bytes};
use futures::executor::block_on;
use quinn_proto::VarInt;

use crate::frames::{self, DATA, FrameReader};

/// The most that a frame other than `DATA` may hold here.
const LIMIT: usize = 16;

/// Replaces quinn's receive stream. It delivers packets of `step` bytes, three at a time.
pub struct RecvStream {
    unread: Bytes,
    step: usize,
}

pub enum ReadError {}

impl RecvStream {
    pub async fn read_chunks(&mut self, chunks: &mut [Bytes]) -> Result<Option<usize>, ReadError> {
        let count = self.unread.len().div_ceil(self.step).min(3);
        for chunk in &mut chunks[..count] {
            *chunk = self.unread.split_to(self.step.min(self.unread.len()));
        }
        Ok((count > 0).then_some(count))
    }

    pub fn stop(&mut self, _: VarInt) {}
}

/// Each known frame's kind, and its content if that is within the limit.
type Frames = Vec<(u64, Option<Bytes>)>;

/// However the bytes are split into packets, the reader finds the same frames, and detects truncation.
pub fn frames(bytes: &[u8]) {
    let whole = Bytes::copy_from_slice(bytes);
    let expected = split(whole.clone());
    for step in [1, 5, usize::MAX] {
        let reader = FrameReader::new(RecvStream { unread: whole.clone(), step });
        assert_eq!(block_on(read(reader)), expected);
    }
}

async fn read(mut reader: FrameReader) -> Option<Frames> {
    let mut found = Vec::new();
    while let Some(kind) = reader.next_frame().await.ok()? {
        let content = reader.content(limit_of(kind)).await.ok()?;
        found.push((kind, content));
    }
    Some(found)
}

/// The reference: parses the frames of a complete stream, with quinn's varint decoder.
fn split(mut unread: Bytes) -> Option<Frames> {
    let mut found = Vec::new();
    while unread.has_remaining() {
        let kind = frames::take_number(&mut unread)?;
        let size = usize::try_from(frames::take_number(&mut unread)?).ok()?;
        if size > unread.len() {
            return None;
        }
        let content = unread.split_to(size);
        if !frames::is_unknown(kind) {
            found.push((kind, (size <= limit_of(kind)).then_some(content)));
        }
    }
    Some(found)
}

fn limit_of(kind: u64) -> usize {
    if kind == DATA { usize::MAX } else { LIMIT }
}
