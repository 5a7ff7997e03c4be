//! Reads a response body and its trailers from a QUIC stream.

use std::pin::{Pin, pin};
use std::sync::Arc;

use axios_adapter_hyper::__private::{Task, upload_cut};
use axios_core::adapter::Trailers;
use axios_core::{ByteStream, Result};
use bytes::Bytes;
use futures_util::future::{Either, select};
use futures_util::stream;

use super::codec::Decoder;
use super::stream_error;
use crate::adapter::Shared;
use crate::connection::Lease;
use crate::frames::{DATA, FrameError, FrameReader, HEADERS};

pub(super) enum Upload {
    /// The upload has ended. Holds `true` if the server received as much of the body as it wanted.
    Ended(bool),
    /// The response arrived before the upload ended. The upload continues in a task, because the caller may
    /// be producing the request body instead of reading the response.
    Running(Task<bool>),
}

pub(super) struct Download {
    pub(super) incoming: Incoming,
    pub(super) upload: Upload,
    /// True if an incomplete upload must make the response body end with an error.
    pub(super) needs_upload: bool,
}

pub(super) struct Incoming {
    pub(super) frames: FrameReader,
    pub(super) decoder: Decoder,
    pub(super) trailers: Trailers,
    /// False if HTTP forbids a body, as in a response to HEAD. Some servers send one anyway, and it is
    /// ignored.
    pub(super) has_body: bool,
    /// The number of body bytes still expected, according to `Content-Length`.
    pub(super) remaining: Option<u64>,
    pub(super) shared: Arc<Shared>,
    pub(super) _lease: Lease,
}

impl Download {
    pub(super) fn into_stream(self) -> ByteStream {
        ByteStream::new(stream::try_unfold(Box::new(self), async |mut download| {
            Ok(download.chunk().await?.map(|chunk| (chunk, download)))
        }))
    }

    async fn chunk(&mut self) -> Result<Option<Bytes>> {
        let mut reading = pin!(self.incoming.chunk());
        let chunk = match &mut self.upload {
            Upload::Ended(_) => reading.await?,
            Upload::Running(task) => match select(Pin::new(task), reading.as_mut()).await {
                Either::Left((outcome, _)) => {
                    self.upload = Upload::Ended(outcome?);
                    reading.await?
                }
                Either::Right((chunk, _)) => chunk?,
            },
        };
        if chunk.is_some() || !self.needs_upload {
            return Ok(chunk);
        }
        let is_complete = match &mut self.upload {
            Upload::Ended(is_complete) => *is_complete,
            Upload::Running(task) => task.await?,
        };
        if !is_complete {
            return Err(upload_cut());
        }
        Ok(None)
    }
}

impl Incoming {
    async fn chunk(&mut self) -> Result<Option<Bytes>> {
        if !self.has_body {
            return Ok(None);
        }
        loop {
            if let Some(piece) = self.frames.piece().await.map_err(stream_error)? {
                if let Some(remaining) = &mut self.remaining {
                    let too_long =
                        || stream_error(FrameError::Malformed("sent more than its Content-Length"));
                    *remaining = remaining.checked_sub(piece.len() as u64).ok_or_else(too_long)?;
                }
                return Ok(Some(piece));
            }
            match self.frames.next_frame().await.map_err(stream_error)? {
                Some(DATA) => {}
                Some(HEADERS) => break Box::pin(self.read_trailers()).await?,
                Some(_) => {
                    return Err(stream_error(FrameError::Malformed(
                        "sent a frame that has no place in a body",
                    )));
                }
                None => break,
            }
        }
        if self.remaining.is_some_and(|remaining| remaining > 0) {
            return Err(stream_error(FrameError::Malformed("sent less than its Content-Length")));
        }
        Ok(None)
    }

    async fn read_trailers(&mut self) -> Result<()> {
        let Shared { codec, settings, .. } = &*self.shared;
        let content =
            self.frames.content(settings.transport.max_head_size()).await.map_err(stream_error)?;
        let trailers =
            codec.decode_trailers(&mut self.decoder, &content.ok_or_else(|| codec.too_large())?)?;
        settings.transport.check_head(&trailers, &mut 0)?;
        if self.frames.next_frame().await.map_err(stream_error)?.is_some() {
            return Err(stream_error(FrameError::Malformed("sent a frame after the trailers")));
        }
        self.trailers.set(trailers);
        Ok(())
    }
}
