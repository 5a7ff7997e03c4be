//! A response's body on an HTTP/2 stream.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axios_core::adapter::Trailers;
use axios_core::{ByteStream, Result};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use h2::RecvStream;
use http::Extensions;

use super::Connection;
use super::window::Meter;
use crate::exchange::{Incoming, upload_cut};
use crate::task::Task;

/// What is left of an upload that the server answered early.
pub(super) struct LateUpload {
    /// Gives `false` if the upload was cut.
    pub(super) task: Task<bool>,
    /// Whether the exchange is over only when this is.
    pub(super) is_needed: bool,
}

pub(super) struct Download<L> {
    incoming: RecvStream,
    upload: Option<LateUpload>,
    trailers: Trailers,
    meter: Meter,
    connection: Arc<Connection>,
    _held: L,
}

impl<L: Send + Unpin + 'static> Download<L> {
    pub(super) fn new(
        connection: Arc<Connection>,
        incoming: RecvStream,
        upload: Option<LateUpload>,
        held: L,
    ) -> Self {
        Self {
            incoming,
            upload,
            trailers: Trailers::default(),
            meter: Meter::new(),
            connection,
            _held: held,
        }
    }

    /// A small body usually comes with its head, and then needs no stream.
    pub(super) async fn start(mut self, extensions: &mut Extensions) -> Incoming {
        let first = match poll_fn(|cx| Poll::Ready(self.poll_next_unpin(cx))).await {
            Poll::Ready(None) if self.trailers.get().is_none() => {
                return Incoming::Whole(Bytes::new());
            }
            Poll::Ready(Some(Ok(whole)))
                if self.incoming.is_end_stream() && self.upload.is_none() =>
            {
                return Incoming::Whole(whole);
            }
            Poll::Ready(first) => first,
            Poll::Pending => None,
        };
        extensions.insert(self.trailers.clone());
        Incoming::Arriving(ByteStream::new(stream::iter(first).chain(self)))
    }

    fn note_read(&mut self, bytes: usize) {
        // This fails only on a stream that is closed, and needs no more window.
        let _ = self.incoming.flow_control().release_capacity(bytes);
        let connection = &self.connection;
        if let Some(took) = self.meter.add(bytes, &connection.window)
            && let Some(round_trip) = connection.health.round_trip()
        {
            connection.window.review(took, round_trip, connection.health.streams());
        }
    }
}

impl<L: Send + Unpin + 'static> Stream for Download<L> {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        if let Some(upload) = &mut self.upload
            && let Poll::Ready(outcome) = Pin::new(&mut upload.task).poll(cx)
        {
            let is_needed = upload.is_needed;
            self.upload = None;
            let is_whole = outcome?;
            if is_needed && !is_whole {
                return Poll::Ready(Some(Err(upload_cut())));
            }
        }
        match (ready!(self.incoming.poll_data(cx)), &self.upload) {
            (Some(Ok(chunk)), _) => {
                self.note_read(chunk.len());
                Poll::Ready(Some(Ok(chunk)))
            }
            // The upload has reset the stream, and is about to say why.
            (Some(Err(cause)), Some(_))
                if cause.is_reset() && !cause.is_remote() && !cause.is_library() =>
            {
                Poll::Pending
            }
            (Some(Err(cause)), _) => Poll::Ready(Some(Err(self.connection.explain(cause)))),
            (None, Some(upload)) if upload.is_needed => Poll::Pending,
            (None, _) => {
                // A reset may follow a response that is whole.
                if let Poll::Ready(Ok(Some(trailers))) = self.incoming.poll_trailers(cx) {
                    self.trailers.set(trailers);
                }
                Poll::Ready(None)
            }
        }
    }
}
