//! Reads and writes HTTP/3 frames on a QUIC stream (RFC 9114, section 7).
//!
//! We do not use the frame parser of h3 0.0.8. It mistakes an empty or truncated `DATA` frame for the end
//! of the body, and buffers every other kind of frame with no size limit.

use bytes::{Buf, BufMut, Bytes, BytesMut};
use quinn::{ReadError, RecvStream, VarInt};
use quinn_proto::coding::Codec;

pub(crate) const DATA: u64 = 0;
pub(crate) const HEADERS: u64 = 1;
pub(crate) const SETTINGS: u64 = 4;
pub(crate) const GOAWAY: u64 = 7;

pub(crate) const NO_ERROR: VarInt = VarInt::from_u32(0x100);
pub(crate) const PROTOCOL_ERROR: VarInt = VarInt::from_u32(0x101);
pub(crate) const REQUEST_REJECTED: VarInt = VarInt::from_u32(0x10b);
pub(crate) const REQUEST_CANCELLED: VarInt = VarInt::from_u32(0x10c);
pub(crate) const VERSION_FALLBACK: VarInt = VarInt::from_u32(0x110);

/// The most chunks to take from quinn in one read. Each chunk is the data of one packet.
const BATCH: usize = 32;

/// True if RFC 9114 neither defines nor forbids this frame type. Such frames must be skipped.
pub(crate) fn is_unknown(kind: u64) -> bool {
    !matches!(kind, 0..=9 | 0x0d)
}

pub(crate) fn put_number(out: &mut impl BufMut, number: u64) {
    VarInt::from_u64(number).unwrap_or(VarInt::MAX).encode(out);
}

pub(crate) fn take_number(bytes: &mut impl Buf) -> Option<u64> {
    VarInt::decode(bytes).ok().map(u64::from)
}

/// Encodes a frame header: the frame's type and the length of its payload.
pub(crate) fn header(kind: u64, size: usize) -> BytesMut {
    let mut header = BytesMut::with_capacity(16);
    put_number(&mut header, kind);
    put_number(&mut header, size as u64);
    header
}

pub(crate) enum FrameError {
    Stream(ReadError),
    /// The server violated the protocol. The text completes the sentence "the HTTP/3 server ...".
    Malformed(&'static str),
}

const TRUNCATED: FrameError = FrameError::Malformed("ended a stream inside a frame");

/// Reads frames from a QUIC stream. Dropping the reader tells the server to stop sending.
pub(crate) struct FrameReader {
    stream: RecvStream,
    unread: Bytes,
    /// The number of unread bytes in the current frame's payload.
    remaining: u64,
}

impl FrameReader {
    pub(crate) fn new(stream: RecvStream) -> Self {
        Self { stream, unread: Bytes::new(), remaining: 0 }
    }

    /// Reads from the stream if `unread` is empty. Returns `false` at the end of the stream.
    async fn fill(&mut self) -> Result<bool, FrameError> {
        while self.unread.is_empty() {
            let mut chunks = [const { Bytes::new() }; BATCH];
            self.unread =
                match self.stream.read_chunks(&mut chunks).await.map_err(FrameError::Stream)? {
                    None => return Ok(false),
                    Some(1) => std::mem::take(&mut chunks[0]),
                    Some(count) => chunks[..count].concat().into(),
                };
        }
        Ok(true)
    }

    /// Reads a variable-length integer. Returns `None` if the stream ends before its first byte.
    pub(crate) async fn number(&mut self) -> Result<Option<u64>, FrameError> {
        if !self.fill().await? {
            return Ok(None);
        }
        let first = self.unread.get_u8();
        let mut number = u64::from(first & 0x3f);
        for _ in 1..1 << (first >> 6) {
            if !self.fill().await? {
                return Err(TRUNCATED);
            }
            number = number << 8 | u64::from(self.unread.get_u8());
        }
        Ok(Some(number))
    }

    /// Skips the rest of the current frame and any unknown frames, and returns the next frame's type.
    pub(crate) async fn next_frame(&mut self) -> Result<Option<u64>, FrameError> {
        loop {
            while self.piece().await?.is_some() {}
            let Some(kind) = self.number().await? else { return Ok(None) };
            self.remaining = self.number().await?.ok_or(TRUNCATED)?;
            if !is_unknown(kind) {
                return Ok(Some(kind));
            }
        }
    }

    /// Returns the next chunk of the current frame's payload, or `None` at the end of the frame.
    pub(crate) async fn piece(&mut self) -> Result<Option<Bytes>, FrameError> {
        if self.remaining == 0 {
            return Ok(None);
        }
        if !self.fill().await? {
            return Err(TRUNCATED);
        }
        let size = self.remaining.min(self.unread.len() as u64);
        self.remaining -= size;
        Ok(Some(self.unread.split_to(size as usize)))
    }

    /// Returns the current frame's whole payload, or `None` if that is longer than `limit`.
    pub(crate) async fn content(&mut self, limit: usize) -> Result<Option<Bytes>, FrameError> {
        if self.remaining > limit as u64 {
            return Ok(None);
        }
        let first = self.piece().await?.unwrap_or_default();
        if self.remaining == 0 {
            return Ok(Some(first));
        }
        let mut whole = first.to_vec();
        while let Some(piece) = self.piece().await? {
            whole.extend_from_slice(&piece);
        }
        Ok(Some(whole.into()))
    }

    /// Reads and discards the rest of the stream.
    pub(crate) async fn discard(&mut self) {
        self.remaining = u64::MAX;
        while self.piece().await.is_ok() {}
    }
}

impl Drop for FrameReader {
    fn drop(&mut self) {
        let _ = self.stream.stop(REQUEST_CANCELLED);
    }
}
