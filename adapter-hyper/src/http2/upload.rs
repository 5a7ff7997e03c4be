//! A request's body on an HTTP/2 stream, under flow control.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axios_core::{ByteStream, Result};
use bytes::{Buf, Bytes};
use futures_util::StreamExt;
use futures_util::future::{Either, select};
use h2::{Reason, SendStream};
use tokio::sync::oneshot;

use super::Connection;

/// h2 queues whatever it is given, so a large chunk would count as sent long before it is.
const MAX_PIECE_SIZE: usize = 64 * 1024;

/// What h2 is given to send. It drops a piece once it has written it, and does not tell otherwise.
pub(super) struct Piece {
    bytes: Bytes,
    _unwritten: Option<oneshot::Receiver<()>>,
}

impl Buf for Piece {
    fn remaining(&self) -> usize {
        self.bytes.len()
    }
    fn chunk(&self) -> &[u8] {
        &self.bytes
    }
    fn advance(&mut self, count: usize) {
        self.bytes.advance(count);
    }
}

pub(super) struct Upload {
    stream: SendStream<Piece>,
    /// `None` once nothing more will be queued.
    source: Option<ByteStream>,
    unsent: Bytes,
    remaining: Option<u64>,
    /// Whether the window must have room before the next piece is queued.
    waiting: bool,
    /// Closed once h2 has written the last piece.
    last_piece: Option<oneshot::Sender<()>>,
}

impl Upload {
    pub(super) fn new(
        stream: SendStream<Piece>,
        source: Option<ByteStream>,
        length: Option<u64>,
    ) -> Self {
        Self {
            stream,
            source,
            unsent: Bytes::new(),
            remaining: length,
            waiting: false,
            last_piece: None,
        }
    }

    pub(super) fn is_written(&self) -> bool {
        self.source.is_none() && self.last_piece.as_ref().is_none_or(oneshot::Sender::is_closed)
    }

    /// Sends the rest, and waits until the server has it: the program may end with this call.
    pub(super) async fn finish(mut self, connection: Arc<Connection>) -> Result<()> {
        poll_fn(|cx| self.poll_queued(cx)).await?;
        let Some(mut last_piece) = self.last_piece else { return Ok(()) };
        let written = poll_fn(|cx| last_piece.poll_closed(cx));
        let reset = poll_fn(|cx| self.stream.poll_reset(cx));
        if let Either::Right(_) = select(reset, written).await {
            connection.liveness.confirm().await;
        }
        Ok(())
    }

    /// Only the body's own errors come from here. The receiving side reports the stream's.
    pub(super) fn poll_queued(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        while self.source.is_some() {
            if self.stream.poll_reset(cx).is_ready() || !ready!(self.poll_room(cx)) {
                self.source = None;
                break;
            }
            match ready!(self.poll_piece(cx)) {
                Ok(piece) => self.queue(piece),
                Err(error) => {
                    self.stream.send_reset(Reason::CANCEL);
                    return Poll::Ready(Err(error));
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    /// Gives `false` if the stream has closed.
    fn poll_room(&mut self, cx: &mut Context<'_>) -> Poll<bool> {
        if self.waiting {
            self.stream.reserve_capacity(1);
            while self.stream.capacity() == 0 {
                let Some(Ok(_)) = ready!(self.stream.poll_capacity(cx)) else {
                    return Poll::Ready(false);
                };
            }
            // Held while the source is slow, the reservation would starve other streams.
            self.stream.reserve_capacity(0);
            self.waiting = false;
        }
        Poll::Ready(true)
    }

    /// Takes the source away along with its last piece.
    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Result<Bytes>> {
        while self.unsent.is_empty()
            && let Some(source) = &mut self.source
        {
            match ready!(source.poll_next_unpin(cx)).transpose()? {
                Some(chunk) => self.unsent = chunk,
                None => self.source = None,
            }
        }
        let piece = self.unsent.split_to(self.unsent.len().min(MAX_PIECE_SIZE));
        if let Some(remaining) = &mut self.remaining {
            *remaining = remaining.saturating_sub(piece.len() as u64);
        }
        if self.remaining == Some(0) {
            self.source = None;
        }
        Poll::Ready(Ok(piece))
    }

    fn queue(&mut self, bytes: Bytes) {
        let is_last = self.source.is_none();
        let (last_piece, unwritten) = is_last.then(oneshot::channel).unzip();
        self.last_piece = last_piece;
        if self.stream.send_data(Piece { bytes, _unwritten: unwritten }, is_last).is_err() {
            self.source = None;
        }
        self.waiting = true;
    }
}
