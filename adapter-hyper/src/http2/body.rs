//! Bodies on an HTTP/2 stream, under flow control.

use std::pin::Pin;
use std::task::{Context, Poll, ready};

use axios_core::{ByteStream, Error, Request, Result};
use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use h2::{Reason, RecvStream, SendStream};

use crate::pool::{Place, Share};

/// h2 queues whatever it is given, so a large chunk would count as sent long before it is.
const LARGEST_PIECE: usize = 64 * 1024;

pub(super) struct Upload {
    stream: SendStream<Bytes>,
    /// `None` once nothing more will be sent.
    source: Option<ByteStream>,
    unsent: Bytes,
    remaining: Option<u64>,
    /// Whether the window must have room before the next piece is queued.
    waiting: bool,
}

impl Upload {
    pub(super) fn new(request: &Request, stream: SendStream<Bytes>, bodiless: bool) -> Self {
        let source = (!bodiless).then(|| request.open_body());
        Self {
            stream,
            source,
            unsent: Bytes::new(),
            remaining: request.body().length(),
            waiting: false,
        }
    }

    pub(super) fn is_done(&self) -> bool {
        self.source.is_none()
    }

    /// Only the body's own errors come from here. The receiving side reports the stream's.
    pub(super) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        while let Some(source) = &mut self.source {
            if self.stream.poll_reset(cx).is_ready() {
                break;
            }
            if self.waiting {
                self.stream.reserve_capacity(1);
                while self.stream.capacity() == 0 {
                    let Some(Ok(_)) = ready!(self.stream.poll_capacity(cx)) else {
                        self.source = None;
                        return Poll::Ready(Ok(()));
                    };
                }
                // Held while the source is slow, the reservation would starve other streams.
                self.stream.reserve_capacity(0);
                self.waiting = false;
            }
            let mut ended = false;
            if self.unsent.is_empty() {
                let next = ready!(source.poll_next_unpin(cx)).transpose();
                let chunk = next.inspect_err(|_| self.stream.send_reset(Reason::CANCEL))?;
                (ended, self.unsent) = (chunk.is_none(), chunk.unwrap_or_default());
            }
            let piece = self.unsent.split_to(self.unsent.len().min(LARGEST_PIECE));
            self.remaining =
                self.remaining.map(|remaining| remaining.saturating_sub(piece.len() as u64));
            let last = ended || self.remaining == Some(0);
            if piece.is_empty() && !last {
                continue;
            }
            let sent = self.stream.send_data(piece, last);
            if last || sent.is_err() {
                break;
            }
            self.waiting = true;
        }
        self.source = None;
        Poll::Ready(Ok(()))
    }
}

pub(super) struct Download {
    pub(super) incoming: RecvStream,
    /// What is left of an upload that the server answered early.
    pub(super) upload: Option<Upload>,
    pub(super) _held: (Share, Place),
}

impl Stream for Download {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        let uploaded = match &mut self.upload {
            Some(upload) => upload.poll(cx)?,
            None => Poll::Ready(()),
        };
        match ready!(self.incoming.poll_data(cx)) {
            Some(Ok(chunk)) => {
                // This fails only on a stream that is closed, and needs no more window.
                let _ = self.incoming.flow_control().release_capacity(chunk.len());
                Poll::Ready(Some(Ok(chunk)))
            }
            Some(Err(cause)) => Poll::Ready(Some(Err(Error::network(cause)))),
            None => uploaded.map(|()| None),
        }
    }
}
