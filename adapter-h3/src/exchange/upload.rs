//! Writes a request's headers and body to a QUIC stream.

use std::future::poll_fn;
use std::pin::pin;

use axios_adapter_hyper::__private::Expectation;
use axios_core::{Request, Result};
use bytes::Bytes;
use futures_util::future::{Either, select};
use quinn::{SendStream, VarInt};
use tokio::sync::oneshot;

use crate::frames::{self, DATA, NO_ERROR, REQUEST_CANCELLED};

/// A send stream that is reset if it is dropped early. quinn would end a dropped stream cleanly, which
/// would make a truncated body look complete to the server.
pub(super) struct Outgoing {
    stream: SendStream,
    is_done: bool,
}

impl Drop for Outgoing {
    fn drop(&mut self) {
        if !self.is_done {
            let _ = self.stream.reset(REQUEST_CANCELLED);
        }
    }
}

impl Outgoing {
    pub(super) fn new(stream: SendStream) -> Self {
        Self { stream, is_done: false }
    }

    /// Sends the request headers and the body, and waits until the server has received them, since the
    /// program may exit right after this call. Returns `false` if the upload was cut short. Returns an error
    /// only if reading the request body fails.
    pub(super) async fn send(
        mut self,
        head: Bytes,
        request: Request,
        is_wanted: oneshot::Receiver<()>,
    ) -> Result<bool> {
        if request.body().length() == Some(0) {
            let is_queued =
                self.stream.write_chunk(head).await.is_ok() && self.stream.finish().is_ok();
            // If the method is not safe (such as POST), wait for the server's acknowledgement, so that
            // cancelling the request before then resets the stream. Otherwise quinn might deliver the
            // cancelled request after a later one.
            if is_queued && !request.method().is_safe() {
                let _ = self.stream.stopped().await;
            }
            self.is_done = is_queued;
            return Ok(true);
        }
        let mut stopped = pin!(self.stream.stopped());
        let writing = self.write(head, &request, is_wanted);
        let early = match select(pin!(writing), stopped.as_mut()).await {
            Either::Left((written, _)) => written.map(|()| None)?,
            Either::Right((stop, _)) => Some(stop),
        };
        let stop = match early {
            Some(stop) => stop,
            None => stopped.await,
        };
        // In RFC 9114, stopping the stream with NO_ERROR means that the server needs no more of the body,
        // and that its response is valid. Servers built on quinn use code 0 for this.
        Ok(stop.is_ok_and(|code| {
            code.is_none_or(|code| code == NO_ERROR || code == VarInt::from_u32(0))
        }))
    }

    /// Writes the request. Returns `Ok` even if the stream fails, since `send` gets the reason from
    /// `stopped()`.
    async fn write(
        &mut self,
        head: Bytes,
        request: &Request,
        is_wanted: oneshot::Receiver<()>,
    ) -> Result<()> {
        if self.stream.write_chunk(head).await.is_err() {
            return Ok(());
        }
        let mut expectation = Expectation::of(request);
        select(is_wanted, poll_fn(|cx| expectation.poll(cx))).await;
        let mut body = request.open_body();
        while let Some(chunk) = body.chunk().await? {
            if chunk.is_empty() {
                continue;
            }
            let mut frame = [frames::header(DATA, chunk.len()).freeze(), chunk];
            if self.stream.write_all_chunks(&mut frame).await.is_err() {
                return Ok(());
            }
        }
        let _ = self.stream.finish();
        Ok(())
    }
}
