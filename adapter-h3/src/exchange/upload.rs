//! A request on its way into a stream.

use std::pin::pin;
use std::time::Duration;

use axios_core::adapter::sleep;
use axios_core::{Request, Result};
use bytes::Bytes;
use futures_util::future::{Either, select};
use http::header::EXPECT;
use quinn::{SendStream, VarInt};
use tokio::sync::oneshot;

use crate::frames::{self, DATA, NO_ERROR, REQUEST_CANCELLED};

/// How long a body waits for the server's word under `Expect: 100-continue`. Many never give it.
const MAX_WAIT: Duration = Duration::from_secs(1);

/// quinn finishes a stream that is dropped, and a cut body would then look whole.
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

    /// Sends the head and the body, and waits until the server has them: the program may end with this
    /// call. Gives `false` if they were cut. Only the body's own errors come from here.
    pub(super) async fn send(
        mut self,
        head: Bytes,
        request: Request,
        is_wanted: oneshot::Receiver<()>,
    ) -> Result<bool> {
        if request.body().length() == Some(0) {
            self.is_done =
                self.stream.write_chunk(head).await.is_ok() && self.stream.finish().is_ok();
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
        // By RFC 9114, NO_ERROR is how a server says that it needs no more, and its response stands.
        // Those on quinn say it with zero.
        Ok(stop.is_ok_and(|code| {
            code.is_none_or(|code| code == NO_ERROR || code == VarInt::from_u32(0))
        }))
    }

    /// If the stream fails, this just ends. `stopped` says why.
    async fn write(
        &mut self,
        head: Bytes,
        request: &Request,
        is_wanted: oneshot::Receiver<()>,
    ) -> Result<()> {
        if self.stream.write_chunk(head).await.is_err() {
            return Ok(());
        }
        let expects = request.headers().get(EXPECT).map(|value| value.as_bytes().trim_ascii());
        if expects.is_some_and(|value| value.eq_ignore_ascii_case(b"100-continue")) {
            select(is_wanted, sleep(MAX_WAIT)).await;
        }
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
