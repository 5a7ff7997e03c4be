//! Heads to and from QPACK, by h3. It has no function for only that, so it is given streams in memory.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use axios_core::{Error, Result};
use bytes::{Buf, Bytes};
use futures_util::FutureExt;
use h3::client::{RequestStream, SendRequest};
use h3::error::{Code, StreamError};
use h3::quic::{self, ConnectionErrorIncoming, StreamErrorIncoming, StreamId, WriteBuf};
use http::HeaderMap;

use crate::frames::{self, HEADERS};
use axios_core::__private::lock;

/// What QPACK counts for a field, beside its name and value.
const FIELD_OVERHEAD: usize = 32;
/// What `max_head_size` counts for the shortest field.
const MIN_LINE_SIZE: usize = 5;

pub(crate) struct Codec {
    /// Locked for as long as `memory` holds a frame.
    sender: Mutex<SendRequest<Memory, Bytes>>,
    memory: Memory,
    max_head_size: usize,
}

/// Decodes the heads that answer one request.
pub(super) struct Decoder(RequestStream<Memory, Bytes>);

impl Codec {
    pub(crate) fn new(max_head_size: usize) -> Self {
        let memory = Memory::default();
        // This only bounds memory. The transport's settings then judge the head.
        let limit = max_head_size.saturating_mul(1 + FIELD_OVERHEAD / MIN_LINE_SIZE);
        let mut builder = h3::client::builder();
        builder.send_grease(false).max_field_section_size(limit.min(u32::MAX as usize) as u64);
        let built = builder.build(memory.clone()).now_or_never().and_then(Result::ok);
        let (_, sender) = built.expect("memory neither waits nor fails");
        Self { sender: sender.into(), memory, max_head_size }
    }

    /// Gives a whole `HEADERS` frame.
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
        let mut frame = frames::header(HEADERS, content.len());
        frame.extend_from_slice(content);
        let _turn = lock(&self.sender);
        *lock(&self.memory.0) = Pending { frame: frame.freeze(), is_last };
        // h3 panics on more fields than a `HeaderMap` can hold.
        match catch_unwind(AssertUnwindSafe(|| read.now_or_never())) {
            Ok(Some(Ok(decoded))) => Ok(decoded),
            Ok(Some(Err(StreamError::HeaderTooBig { .. }))) | Err(_) => Err(self.too_large()),
            Ok(_) => Err(Error::network("the HTTP/3 server sent a malformed head")),
        }
    }

    pub(super) fn too_large(&self) -> Error {
        let limit = self.max_head_size;
        Error::network(format!(
            "the response head is larger than the max_head_size of {limit} bytes"
        ))
    }
}

/// A connection, and any of its streams.
#[derive(Clone, Default)]
struct Memory(Arc<Mutex<Pending>>);

/// What was last written, or is to be read.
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
