//! A request's body on an HTTP/2 stream, under flow control.

use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axios_core::__private::ProgressHandle;
use axios_core::{ByteStream, Request, Result};
use bytes::{Buf, Bytes};
use futures_util::StreamExt;
use h2::{Reason, SendStream};
use tokio::sync::mpsc;

use super::Connection;
use crate::exchange::Expectation;

/// The most data to hand to h2 at once. h2 buffers whatever it is given, so a large chunk would count as
/// sent long before it really is.
const MAX_PIECE_SIZE: usize = 64 * 1024;

/// A piece of the request body, as handed to h2. h2 drops a piece whether it has written the piece or given
/// up on it, so `Drop` reports any bytes that were not written.
pub(super) struct Piece {
    bytes: Bytes,
    progress: Option<ProgressHandle>,
    report_loss: mpsc::UnboundedSender<()>,
}

impl Drop for Piece {
    fn drop(&mut self) {
        if !self.bytes.is_empty() {
            let _ = self.report_loss.send(());
        }
    }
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
        if let Some(progress) = &self.progress {
            progress.note_progress();
        }
    }
}

pub(super) struct Upload {
    stream: SendStream<Piece>,
    /// The rest of the request body, or `None` once nothing more will be queued.
    source: Option<Source>,
    /// True if the next piece must wait for room in the flow-control window.
    waiting: bool,
    /// Receives a message if part of the body will never be sent. Closes once every piece has been written
    /// or dropped.
    losses: mpsc::UnboundedReceiver<()>,
}

struct Source {
    chunks: ByteStream,
    unsent: Bytes,
    remaining: Option<u64>,
    expectation: Expectation,
    progress: Option<ProgressHandle>,
    report_loss: mpsc::UnboundedSender<()>,
}

impl Source {
    /// Returns the next piece of the body, and whether it is the last.
    fn poll_piece(&mut self, cx: &mut Context<'_>) -> Poll<Result<(Piece, bool)>> {
        ready!(self.expectation.poll(cx));
        while self.unsent.is_empty() && self.remaining != Some(0) {
            match ready!(self.chunks.poll_next_unpin(cx)).transpose()? {
                Some(chunk) => self.unsent = chunk,
                None => self.remaining = Some(0),
            }
        }
        let bytes = self.unsent.split_to(self.unsent.len().min(MAX_PIECE_SIZE));
        if let Some(remaining) = &mut self.remaining {
            *remaining = remaining.saturating_sub(bytes.len() as u64);
        }
        let piece =
            Piece { bytes, progress: self.progress.clone(), report_loss: self.report_loss.clone() };
        Poll::Ready(Ok((piece, self.remaining == Some(0))))
    }
}

impl Upload {
    pub(super) fn new(stream: SendStream<Piece>, request: &Request) -> Self {
        let (report_loss, losses) = mpsc::unbounded_channel();
        let source = Source {
            chunks: request.open_body(),
            unsent: Bytes::new(),
            remaining: request.body().length(),
            expectation: Expectation::of(request),
            progress: ProgressHandle::of(request),
            report_loss,
        };
        Self { stream, source: Some(source), waiting: false, losses }
    }

    pub(super) fn note_body_wanted(&mut self) {
        if let Some(source) = &mut self.source {
            source.expectation.stop_waiting();
        }
    }

    pub(super) fn is_written(&self) -> bool {
        self.losses.is_closed() && self.losses.is_empty()
    }

    /// Sends the rest of the body, and waits until the server has received it, since the program may exit
    /// right after this call. Returns `false` if the upload was cut short.
    pub(super) async fn finish(mut self, connection: Arc<Connection>) -> Result<bool> {
        poll_fn(|cx| self.poll_queued(cx)).await?;
        if self.losses.recv().await.is_none() {
            connection.health.confirm().await;
            return Ok(true);
        }
        // In RFC 9113, a reset with NO_ERROR means that the server needs no more of the body, and that its
        // response is valid.
        let reset = poll_fn(|cx| Poll::Ready(self.stream.poll_reset(cx))).await;
        Ok(matches!(reset, Poll::Ready(Ok(Reason::NO_ERROR))))
    }

    /// Queues as much of the body as flow control allows. Returns only errors from reading the body. Stream
    /// errors are reported on the response side.
    pub(super) fn poll_queued(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        while let Some(source) = &mut self.source {
            let is_open = self.stream.poll_reset(cx).is_pending()
                && (!self.waiting || ready!(poll_room(&mut self.stream, cx)));
            self.waiting = false;
            if !is_open {
                self.give_up();
                break;
            }
            match ready!(source.poll_piece(cx)) {
                Ok((piece, is_last)) => self.queue(piece, is_last),
                Err(error) => {
                    self.stream.send_reset(Reason::CANCEL);
                    return Poll::Ready(Err(error));
                }
            }
        }
        Poll::Ready(Ok(()))
    }

    fn queue(&mut self, piece: Piece, is_last: bool) {
        self.waiting = true;
        if self.stream.send_data(piece, is_last).is_err() {
            self.give_up();
        } else if is_last {
            self.source = None;
        }
    }

    fn give_up(&mut self) {
        if let Some(source) = self.source.take() {
            let _ = source.report_loss.send(());
        }
    }
}

/// Waits for room in the stream's send window. Returns `false` if the stream has closed.
fn poll_room(stream: &mut SendStream<Piece>, cx: &mut Context<'_>) -> Poll<bool> {
    stream.reserve_capacity(1);
    while stream.capacity() == 0 {
        let Some(Ok(_)) = ready!(stream.poll_capacity(cx)) else { return Poll::Ready(false) };
    }
    // Release the reserved capacity. Holding it while a slow body source is pending would starve other
    // streams.
    stream.reserve_capacity(0);
    Poll::Ready(true)
}
