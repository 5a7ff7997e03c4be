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

/// An upload that is still running after the response headers have arrived.
pub(super) struct LateUpload {
    /// The task that sends the rest of the body. It returns `false` if the upload was cut short.
    pub(super) task: Task<bool>,
    /// True if the response body must not end until the upload has finished.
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

    /// Returns the response body. A small body usually arrives with the response headers, and then needs no
    /// stream.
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
        // Releasing capacity fails only if the stream is closed, and a closed stream needs no flow-control
        // window.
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
            // The upload task has reset the stream, and is about to return the real error.
            (Some(Err(cause)), Some(_))
                if cause.is_reset() && !cause.is_remote() && !cause.is_library() =>
            {
                Poll::Pending
            }
            (Some(Err(cause)), _) => Poll::Ready(Some(Err(self.connection.describe_error(cause)))),
            (None, Some(upload)) if upload.is_needed => Poll::Pending,
            (None, _) => {
                // Ignore errors here, since the server may reset the stream after a complete response.
                if let Poll::Ready(Ok(Some(trailers))) = self.incoming.poll_trailers(cx) {
                    self.trailers.set(trailers);
                }
                Poll::Ready(None)
            }
        }
    }
}
