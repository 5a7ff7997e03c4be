//! QPACK header compression, using the h3 crate. h3 does not expose QPACK by itself, so this module runs an
//! h3 client on in-memory streams.

use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use axios_core::{Error, Result};
use bytes::{Buf, Bytes};
use futures_util::FutureExt;
use h3::client::{RequestStream, SendRequest};
use h3::error::{Code, StreamError};
use h3::quic::{self, ConnectionErrorIncoming, StreamErrorIncoming, StreamId, WriteBuf};
use http::HeaderMap;

use super::field_count::count_fields;
use crate::frames::{self, HEADERS};
use axios_core::__private::lock;

/// The bytes that each field adds to the size of a QPACK field section, on top of its name and value.
const FIELD_OVERHEAD: usize = 32;
/// The bytes that the shortest possible header counts towards `max_head_size`.
const MIN_LINE_SIZE: usize = 5;
/// The most header fields to decode in one `HEADERS` frame. h3 panics if its `HeaderMap` cannot grow, which
/// can happen with 6,554 or more fields if the hashes of their names collide.
const MAX_FIELDS: usize = 6000;

pub(crate) struct Codec {
    /// The h3 client. Its lock is held for as long as `memory` contains a frame.
    sender: Mutex<SendRequest<Memory, Bytes>>,
    memory: Memory,
    max_head_size: usize,
    max_headers: usize,
}

/// Decodes the response headers and trailers of one request.
pub(super) struct Decoder(RequestStream<Memory, Bytes>);

impl Codec {
    pub(crate) fn new(max_head_size: usize, max_headers: usize) -> Self {
        let memory = Memory::default();
        // This loose limit only caps memory use. The exact limits, `max_head_size` and `max_headers`, are
        // checked after decoding.
        let limit = max_head_size.saturating_mul(1 + FIELD_OVERHEAD / MIN_LINE_SIZE);
        let mut builder = h3::client::builder();
        builder.send_grease(false).max_field_section_size(limit.min(u32::MAX as usize) as u64);
        let built = builder.build(memory.clone()).now_or_never().and_then(Result::ok);
        let (_, sender) = built.expect("memory neither waits nor fails");
        Self { sender: sender.into(), memory, max_head_size, max_headers }
    }

    /// Encodes a request's method, URL and headers. Returns the complete `HEADERS` frame, and a decoder for
    /// the response.
    pub(super) fn encode(&self, head: http::Request<()>) -> Result<(Bytes, Decoder)> {
        let mut sender = lock(&self.sender);
        let stream = sender.send_request(head).now_or_never().and_then(Result::ok);
        let stream =
            stream.ok_or_else(|| Error::network("the request's head cannot be encoded"))?;
        Ok((std::mem::take(&mut lock(&self.memory.0).frame), Decoder(stream)))
    }

    pub(super) fn decode_head(
        &self,
        decoder: &mut Decoder,
        content: &[u8],
    ) -> Result<http::Response<()>> {
        self.decode(content, false, decoder.0.recv_response())
    }

    pub(super) fn decode_trailers(
        &self,
        decoder: &mut Decoder,
        content: &[u8],
    ) -> Result<HeaderMap> {
        Ok(self.decode(content, true, decoder.0.recv_trailers())?.unwrap_or_default())
    }

    fn decode<T>(
        &self,
        content: &[u8],
        is_last: bool,
        read: impl Future<Output = Result<T, StreamError>>,
    ) -> Result<T> {
        let malformed = || Error::network("the HTTP/3 server sent a malformed head");
        if count_fields(content).ok_or_else(malformed)? > MAX_FIELDS {
            let limit = self.max_headers.min(MAX_FIELDS);
            let message =
                format!("the response head has more headers than the max_headers of {limit}");
            return Err(Error::network(message));
        }
        let mut frame = frames::header(HEADERS, content.len());
        frame.extend_from_slice(content);
        let _guard = lock(&self.sender);
        *lock(&self.memory.0) = Pending { frame: frame.freeze(), is_last };
        match read.now_or_never() {
            Some(Ok(decoded)) => Ok(decoded),
            Some(Err(StreamError::HeaderTooBig { .. })) => Err(self.too_large()),
            _ => Err(malformed()),
        }
    }

    pub(super) fn too_large(&self) -> Error {
        let limit = self.max_head_size;
        Error::network(format!(
            "the response head is larger than the max_head_size of {limit} bytes"
        ))
    }
}

/// An in-memory replacement for a QUIC connection. The same type also serves as each of its streams.
#[derive(Clone, Default)]
struct Memory(Arc<Mutex<Pending>>);

/// The frame that h3 last wrote, or that it will read next.
#[derive(Default)]
struct Pending {
    frame: Bytes,
    is_last: bool,
}

type Polled<T> = Poll<Result<T, StreamErrorIncoming>>;

impl quic::SendStream<Bytes> for Memory {
    fn send_data<T: Into<WriteBuf<Bytes>>>(&mut self, data: T) -> Result<(), StreamErrorIncoming> {
        let mut data = data.into();
        lock(&self.0).frame = data.copy_to_bytes(data.remaining());
        Ok(())
    }
    fn poll_ready(&mut self, _: &mut Context<'_>) -> Polled<()> {
        Poll::Ready(Ok(()))
    }
    fn poll_finish(&mut self, _: &mut Context<'_>) -> Polled<()> {
        Poll::Ready(Ok(()))
    }
    fn reset(&mut self, _: u64) {}
    fn send_id(&self) -> StreamId {
        quic::RecvStream::recv_id(self)
    }
}

impl quic::RecvStream for Memory {
    type Buf = Bytes;

    fn poll_data(&mut self, _: &mut Context<'_>) -> Polled<Option<Bytes>> {
        let mut pending = lock(&self.0);
        match std::mem::take(&mut pending.frame) {
            frame if !frame.is_empty() => Poll::Ready(Ok(Some(frame))),
            _ if pending.is_last => Poll::Ready(Ok(None)),
            _ => Poll::Pending,
        }
    }
    fn stop_sending(&mut self, _: u64) {}
    fn recv_id(&self) -> StreamId {
        StreamId::try_from(0).expect("the first stream")
    }
}

impl quic::OpenStreams<Bytes> for Memory {
    type BidiStream = Self;
    type SendStream = Self;

    fn poll_open_bidi(&mut self, _: &mut Context<'_>) -> Polled<Self> {
        Poll::Ready(Ok(self.clone()))
    }
    fn poll_open_send(&mut self, _: &mut Context<'_>) -> Polled<Self> {
        Poll::Ready(Ok(self.clone()))
    }
    fn close(&mut self, _: Code, _: &[u8]) {}
}

impl quic::Connection<Bytes> for Memory {
    type RecvStream = Self;
    type OpenStreams = Self;

    fn poll_accept_recv(
        &mut self,
        _: &mut Context<'_>,
    ) -> Poll<Result<Self, ConnectionErrorIncoming>> {
        Poll::Pending
    }
    fn poll_accept_bidi(
        &mut self,
        _: &mut Context<'_>,
    ) -> Poll<Result<Self, ConnectionErrorIncoming>> {
        Poll::Pending
    }
    fn opener(&self) -> Self {
        self.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A QPACK field section with three fields: `:status: 200`, an indexed name with a literal value, and a
    /// Huffman-coded name and value.
    const SECTION: &[u8] = b"\0\0\xd9\x54\x0212\x2a\x1c\x7f\x81\x1f";

    fn decode(codec: &Codec, section: &[u8]) -> Result<usize> {
        let request = http::Request::get("https://a.test/").body(()).unwrap();
        let (_, mut decoder) = codec.encode(request)?;
        Ok(codec.decode_head(&mut decoder, section)?.headers().len())
    }

    #[test]
    fn a_corrupt_head_neither_panics_nor_affects_the_next() {
        let codec = Codec::new(1 << 18, 1000);
        assert_eq!((count_fields(SECTION), decode(&codec, SECTION).unwrap()), (Some(3), 2));
        let mut seed = 1_u64;
        let mut below = |limit: usize| {
            seed = seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
            (seed >> 33) as usize % limit
        };
        for _ in 0..20_000 {
            let mut damaged = SECTION.to_vec();
            for _ in 0..=below(4) {
                let at = below(damaged.len());
                let byte = [0xff, 0x7f, below(256) as u8][below(3)];
                damaged.splice(at..at + below(2), vec![byte; 1 + below(2) * below(9)]);
            }
            let _ = decode(&codec, &damaged);
            assert_eq!(decode(&codec, SECTION).ok(), Some(2), "after {damaged:x?}");
        }
    }
}
