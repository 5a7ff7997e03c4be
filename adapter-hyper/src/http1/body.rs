//! Adapts request bodies for hyper, and response bodies from hyper.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axios_core::adapter::Trailers;
use axios_core::{ByteStream, Error, Request, Result};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use hyper::body::{Body, Frame, Incoming, SizeHint};

use super::{Connection, WireState};
use crate::exchange::needs_upload_progress;
use crate::exchange::{self, Expectation, upload_cut};
use crate::runtime::{Runtime, isolate};
use crate::task::Task;

/// A request body as hyper's `Body`. Holds `None` for a request without a body.
pub(super) struct Upload(Option<Source>);

struct Source {
    chunks: ByteStream,
    remaining: Option<u64>,
    expectation: Expectation,
    state: Arc<WireState>,
}

impl Upload {
    pub(super) fn new(request: &Request, state: &Arc<WireState>) -> Self {
        let remaining = request.body().length();
        let has_body = remaining != Some(0);
        state.begin_body(has_body, needs_upload_progress(request));
        Self(has_body.then(|| Source {
            chunks: request.open_body(),
            remaining,
            expectation: Expectation::of(request),
            state: state.clone(),
        }))
    }
}

impl Source {
    fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        if !self.state.is_body_wanted() {
            ready!(self.expectation.poll(cx));
        }
        let chunk = ready!(self.chunks.poll_next_unpin(cx)).transpose();
        let chunk = chunk.map_err(|error| self.state.save_error(error))?;
        if let (Some(remaining), Some(chunk)) = (&mut self.remaining, &chunk) {
            *remaining = remaining.saturating_sub(chunk.len() as u64);
        }
        if chunk.is_none() || self.remaining == Some(0) {
            self.state.note_body_read();
        }
        Poll::Ready(chunk.map(Ok))
    }
}

impl Drop for Source {
    fn drop(&mut self) {
        self.state.note_source_dropped();
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>>>> {
        let Some(source) = &mut self.0 else { return Poll::Ready(None) };
        source.poll_chunk(cx).map_ok(Frame::data)
    }

    fn is_end_stream(&self) -> bool {
        self.0.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        let remaining = self.0.as_ref().map_or(Some(0), |source| source.remaining);
        remaining.map(SizeHint::with_exact).unwrap_or_default()
    }
}

/// Whether a request is finished once its response ends, or must also wait for the upload to finish.
#[derive(PartialEq)]
pub(super) enum Ending {
    WithResponse,
    AfterUpload,
}

/// What currently owns and polls the connection.
enum Holder {
    Reader(Box<Connection>),
    /// A spawned task polls the connection until the upload ends, because the caller may be busy feeding
    /// the upload and not reading the response.
    Uploader(Task<Box<Connection>>, Arc<WireState>),
    /// The request and its response are finished.
    Finished,
}

pub(super) struct Download<F> {
    holder: Holder,
    incoming: Incoming,
    trailers: Option<Trailers>,
    ending: Ending,
    return_to_pool: Option<F>,
}

impl<F: FnOnce(Box<Connection>) + Send + Unpin + 'static> Download<F> {
    pub(super) fn new(
        connection: Box<Connection>,
        incoming: Incoming,
        trailers: Option<Trailers>,
        ending: Ending,
        return_to_pool: F,
    ) -> Self {
        Self {
            holder: Holder::Reader(connection),
            incoming,
            trailers,
            ending,
            return_to_pool: Some(return_to_pool),
        }
    }

    /// Returns the response body. A small body usually arrives with the response headers. It then needs no
    /// stream, and the connection is freed at once, even if the body is never read, as with a redirect.
    #[inline]
    pub(super) fn start(
        mut self,
        runtime: &dyn Runtime,
        cx: &mut Context<'_>,
    ) -> exchange::Incoming {
        let mut early: [Option<Result<Bytes>>; 2] = [None, None];
        for slot in &mut early {
            let Poll::Ready(Some(item)) = self.poll_next_unpin(cx) else { break };
            *slot = Some(item);
        }
        match (early, &self.holder) {
            ([None, None], Holder::Finished) => exchange::Incoming::Whole(Bytes::new()),
            ([Some(Ok(whole)), None], Holder::Finished) => exchange::Incoming::Whole(whole),
            (early, _) => {
                self.move_upload_to_task(runtime);
                let early = stream::iter(early.into_iter().flatten());
                exchange::Incoming::Arriving(ByteStream::new(early.chain(self)))
            }
        }
    }

    fn move_upload_to_task(&mut self, runtime: &dyn Runtime) {
        self.holder = match std::mem::replace(&mut self.holder, Holder::Finished) {
            Holder::Reader(connection) if connection.is_uploading() => {
                let state = connection.state.clone();
                let task = Task::spawn(runtime, isolate(true, finish_upload(connection)));
                Holder::Uploader(task, state)
            }
            other => other,
        };
    }

    fn poll_chunk(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        let mut driven = false;
        while !self.incoming.is_end_stream() {
            match (Pin::new(&mut self.incoming).poll_frame(cx), &mut self.holder) {
                (Poll::Ready(Some(Ok(frame))), _) => match frame.into_data() {
                    Ok(chunk) => return Poll::Ready(Some(Ok(chunk))),
                    Err(frame) => {
                        if let (Some(place), Ok(trailers)) = (&self.trailers, frame.into_trailers())
                        {
                            place.set(trailers);
                        }
                    }
                },
                (Poll::Ready(Some(Err(cause))), _) => {
                    let error = self.take_upload_error().unwrap_or_else(|| Error::network(cause));
                    self.holder = Holder::Finished;
                    return Poll::Ready(Some(Err(error)));
                }
                (Poll::Ready(None), _) => break,
                (Poll::Pending, Holder::Reader(connection)) if !driven => {
                    connection.drive(cx);
                    driven = true;
                }
                (Poll::Pending, _) => return Poll::Pending,
            }
        }
        match ready!(self.finish(cx)) {
            Ok(()) => Poll::Ready(None),
            Err(error) => Poll::Ready(Some(Err(error))),
        }
    }

    fn finish(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        let is_writing = match &mut self.holder {
            Holder::Reader(connection) => {
                // If a flush finishes the upload, hyper only becomes ready on the following poll, so poll
                // up to twice.
                for _ in 0..2 {
                    if !connection.is_idle() {
                        connection.drive(cx);
                    }
                }
                connection.driver.is_some()
                    && !connection.is_idle()
                    && !connection.state.has_write_failed()
            }
            _ => true,
        };
        if is_writing && self.ending == Ending::AfterUpload {
            return Poll::Pending;
        }
        let mut failed = self.take_upload_error();
        if let Holder::Reader(connection) = &self.holder
            && self.ending == Ending::AfterUpload
            && !connection.state.has_sent_body()
        {
            failed.get_or_insert_with(upload_cut);
        }
        if let Holder::Reader(connection) = std::mem::replace(&mut self.holder, Holder::Finished)
            && let Some(return_to_pool) = self.return_to_pool.take()
            && connection.is_idle()
        {
            return_to_pool(connection);
        }
        Poll::Ready(failed.map_or(Ok(()), Err))
    }

    fn take_upload_error(&self) -> Option<Error> {
        match &self.holder {
            Holder::Reader(connection) => connection.state.take_error(),
            Holder::Uploader(_, state) => state.take_error(),
            Holder::Finished => None,
        }
    }
}

async fn finish_upload(mut connection: Box<Connection>) -> Result<Box<Connection>> {
    poll_fn(|cx| {
        connection.drive(cx);
        if connection.is_uploading() { Poll::Pending } else { Poll::Ready(()) }
    })
    .await;
    Ok(connection)
}

impl<F: FnOnce(Box<Connection>) + Send + Unpin + 'static> Stream for Download<F> {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        if let Holder::Uploader(task, _) = &mut self.holder
            && let Poll::Ready(outcome) = Pin::new(task).poll(cx)
        {
            match outcome {
                Ok(connection) => self.holder = Holder::Reader(connection),
                Err(error) => {
                    self.holder = Holder::Finished;
                    return Poll::Ready(Some(Err(error)));
                }
            }
        }
        match self.holder {
            Holder::Finished => Poll::Ready(None),
            _ => self.poll_chunk(cx),
        }
    }
}
