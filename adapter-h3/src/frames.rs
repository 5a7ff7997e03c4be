//! HTTP/3's frames on a QUIC stream: section 7 of RFC 9114.
//!
//! h3 0.0.8 reads these too, but takes an empty `DATA` frame or one that is cut for the end of a body,
//! and buffers any other frame whole, however long.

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

/// How many packets' content one read takes, at most.
const BATCH: usize = 32;

/// Whether a frame is none of those that RFC 9114 defines or forbids, and so is to be skipped.
pub(crate) fn is_unknown(kind: u64) -> bool {
    !matches!(kind, 0..=9 | 0x0d)
}

pub(crate) fn put_number(out: &mut impl BufMut, number: u64) {
    VarInt::from_u64(number).unwrap_or(VarInt::MAX).encode(out);
}

pub(crate) fn take_number(bytes: &mut impl Buf) -> Option<u64> {
    VarInt::decode(bytes).ok().map(u64::from)
}

/// What stands before a frame's content.
pub(crate) fn header(kind: u64, size: usize) -> BytesMut {
    let mut header = BytesMut::with_capacity(16);
    put_number(&mut header, kind);
    put_number(&mut header, size as u64);
    header
}

pub(crate) enum Fault {
    Stream(ReadError),
    /// What the server did.
    Malformed(&'static str),
}

const CUT: Fault = Fault::Malformed("ended a stream inside a frame");

/// Dropping it tells the server to stop sending.
pub(crate) struct FrameReader {
    stream: RecvStream,
    unread: Bytes,
    /// Of the present frame's content.
    remaining: u64,
}

impl FrameReader {
    pub(crate) fn new(stream: RecvStream) -> Self {
        Self { stream, unread: Bytes::new(), remaining: 0 }
    }

    /// Gives `false` at the end of the stream.
    async fn fill(&mut self) -> Result<bool, Fault> {
        while self.unread.is_empty() {
            let mut chunks = [const { Bytes::new() }; BATCH];
            self.unread = match self.stream.read_chunks(&mut chunks).await.map_err(Fault::Stream)? {
                None => return Ok(false),
                Some(1) => std::mem::take(&mut chunks[0]),
                Some(count) => chunks[..count].concat().into(),
            };
        }
        Ok(true)
    }

    /// `None` if the stream ends before it.
    pub(crate) async fn number(&mut self) -> Result<Option<u64>, Fault> {
        if !self.fill().await? {
            return Ok(None);
        }
        let first = self.unread.get_u8();
        let mut number = u64::from(first & 0x3f);
        for _ in 1..1 << (first >> 6) {
            if !self.fill().await? {
                return Err(CUT);
            }
            number = number << 8 | u64::from(self.unread.get_u8());
        }
        Ok(Some(number))
    }

    /// The kind of the next frame that is not unknown. What was left of the last one is skipped.
    pub(crate) async fn next_frame(&mut self) -> Result<Option<u64>, Fault> {
        loop {
            while self.piece().await?.is_some() {}
            let Some(kind) = self.number().await? else { return Ok(None) };
            self.remaining = self.number().await?.ok_or(CUT)?;
            if !is_unknown(kind) {
                return Ok(Some(kind));
            }
        }
    }

    /// More of the present frame, or `None` at its end.
    pub(crate) async fn piece(&mut self) -> Result<Option<Bytes>, Fault> {
        if self.remaining == 0 {
            return Ok(None);
        }
        if !self.fill().await? {
            return Err(CUT);
        }
        let size = self.remaining.min(self.unread.len() as u64);
        self.remaining -= size;
        Ok(Some(self.unread.split_to(size as usize)))
    }

    /// All of the present frame, or `None` if it is over the limit.
    pub(crate) async fn content(&mut self, limit: usize) -> Result<Option<Bytes>, Fault> {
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

    /// Reads to the end, and keeps nothing.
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
