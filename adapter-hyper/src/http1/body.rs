//! Bodies on their way into and out of hyper.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axios_core::{ByteStream, Error, Request, Result};
use bytes::Bytes;
use futures_util::{Stream, StreamExt, stream};
use hyper::body::{Body, Frame, Incoming, SizeHint};

use super::{Connection, Gauge};
use crate::pool::Place;

pub(super) struct Upload {
    /// `None` for a request without a body.
    source: Option<(ByteStream, Arc<Gauge>)>,
    length: Option<u64>,
}

impl Upload {
    pub(super) fn new(request: &Request, gauge: &Arc<Gauge>) -> Self {
        let length = request.body().length();
        Self { source: (length != Some(0)).then(|| (request.open_body(), gauge.clone())), length }
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>>>> {
        let Some((chunks, gauge)) = &mut self.source else { return Poll::Ready(None) };
        // hyper would wrap the error beyond recognition, so it is kept aside too.
        chunks
            .poll_next_unpin(cx)
            .map_ok(Frame::data)
            .map_err(|error| gauge.keep_upload_error(error))
    }

    fn is_end_stream(&self) -> bool {
        self.source.is_none()
    }

    fn size_hint(&self) -> SizeHint {
        self.length.map(SizeHint::with_exact).unwrap_or_default()
    }
}

pub(super) struct Download {
    /// `None` once the exchange is over.
    held: Option<(Box<Connection>, Place)>,
    incoming: Incoming,
    finish_upload: bool,
}

impl Download {
    pub(super) fn new(
        connection: Box<Connection>,
        incoming: Incoming,
        place: Place,
        finish_upload: bool,
    ) -> Self {
        Self { held: Some((connection, place)), incoming, finish_upload }
    }

    /// A small body usually comes with its head. Then it needs no stream, and the connection is
    /// free at once, even if nobody reads the body, as with a redirect.
    pub(super) async fn into_stream(mut self) -> ByteStream {
        let mut early: [Option<Result<Bytes>>; 2] = [None, None];
        poll_fn(|cx| {
            for slot in &mut early {
                let Poll::Ready(Some(item)) = self.poll_next_unpin(cx) else { break };
                *slot = Some(item);
            }
            Poll::Ready(())
        })
        .await;
        match early {
            [None, None] if self.held.is_none() => ByteStream::empty(),
            [Some(Ok(whole)), None] if self.held.is_none() => whole.into(),
            early => ByteStream::new(stream::iter(early.into_iter().flatten()).chain(self)),
        }
    }

    fn finish(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        let Some((connection, _)) = &mut self.held else { return Poll::Ready(Ok(())) };
        // When a flush ends an upload, hyper only finds itself ready at the poll after that.
        for _ in 0..2 {
            if !connection.is_idle() {
                connection.drive(cx);
            }
        }
        let is_writing = connection.driver.is_some() && !connection.is_idle();
        if self.finish_upload && is_writing && !connection.gauge.has_write_failed() {
            return Poll::Pending;
        }
        let failed = connection.gauge.take_upload_error();
        if let Some((connection, place)) = self.held.take().filter(|(it, _)| it.is_idle()) {
            place.give_back(connection);
        }
        Poll::Ready(failed.map_or(Ok(()), Err))
    }
}

impl Stream for Download {
    type Item = Result<Bytes>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<Bytes>>> {
        let this = &mut *self;
        let mut driven = false;
        while let Some((connection, _)) =
            this.held.as_mut().filter(|_| !this.incoming.is_end_stream())
        {
            match Pin::new(&mut this.incoming).poll_frame(cx) {
                Poll::Ready(Some(Ok(frame))) => {
                    // Anything else is trailers.
                    if let Ok(chunk) = frame.into_data() {
                        return Poll::Ready(Some(Ok(chunk)));
                    }
                }
                Poll::Ready(Some(Err(cause))) => {
                    let error = connection
                        .gauge
                        .take_upload_error()
                        .unwrap_or_else(|| Error::network(cause));
                    this.held = None;
                    return Poll::Ready(Some(Err(error)));
                }
                Poll::Ready(None) => break,
                Poll::Pending if driven => return Poll::Pending,
                Poll::Pending => {
                    connection.drive(cx);
                    driven = true;
                }
            }
        }
        Poll::Ready(ready!(this.finish(cx)).err().map(Err))
    }
}
