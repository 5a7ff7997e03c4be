//! Storing a body as it streams by. No fault of the store reaches the reader.

use std::pin::pin;
use std::sync::Arc;

use axios_core::__private::random;
use axios_core::{BoxFuture, ByteStream, Bytes, Error, ErrorKind, HeaderName, Result};
use futures_channel::mpsc;
use futures_util::future::{Either, select};
use futures_util::{SinkExt, StreamExt, stream};

use crate::entry::{Content, Entry, write_vary};
use crate::key;
use crate::pending::Lead;
use crate::target::Target;

/// Up to this size a body is kept with its head. A larger one is not rewritten by each 304.
const SMALL: u64 = 32 << 10;

/// Where in its group an answer goes.
pub(crate) struct Place {
    pub(crate) slot: String,
    pub(crate) vary: Vec<HeaderName>,
    /// The slot itself if nothing varies.
    pub(crate) name: String,
}

pub(crate) struct Writer {
    target: Arc<Target>,
    place: Place,
    entry: Entry,
    /// `Content-Length`, where it counts these bytes.
    declared: Option<u64>,
    small: Vec<u8>,
    upload: Option<Upload>,
}

impl Writer {
    pub(crate) fn new(target: Target, place: Place, entry: Entry, declared: Option<u64>) -> Self {
        Self { target: Arc::new(target), place, entry, declared, small: Vec::new(), upload: None }
    }

    /// The same bytes as `source`. The answer is in the store by the time that they end.
    pub(crate) fn tee(self, source: ByteStream, lead: Option<Lead>) -> ByteStream {
        let tee = Tee { source, writer: Some(self), lead };
        ByteStream::new(stream::try_unfold(tee, async |mut tee| {
            Ok(tee.next().await?.map(|chunk| (chunk, tee)))
        }))
    }

    /// Gives `None` if the store wants no more.
    async fn write(&mut self, chunk: &Bytes) -> Option<()> {
        self.entry.length += chunk.len() as u64;
        if self.entry.length <= SMALL {
            self.small.extend_from_slice(chunk);
            return Some(());
        }
        let upload = match &mut self.upload {
            Some(upload) => upload,
            None => self.start_upload().await?,
        };
        upload.send(Piece::More(chunk.clone())).await
    }

    async fn start_upload(&mut self) -> Option<&mut Upload> {
        let id = format!("{:016x}", random());
        let start = [id.as_bytes(), &std::mem::take(&mut self.small)].concat();
        self.entry.body = Content::Apart { id };
        let mut upload = Upload::start(self.target.clone(), key::body_of(&self.place.name));
        upload.send(Piece::More(start.into())).await?;
        Some(self.upload.insert(upload))
    }

    async fn finish(mut self) {
        let is_whole = self.declared.is_none_or(|declared| declared == self.entry.length);
        if is_whole && self.save().await.is_none() {
            self.give_up().await;
        }
    }

    /// The body goes first and what leads to it last, so nothing points at what is not there.
    async fn save(&mut self) -> Option<()> {
        match self.upload.take() {
            // The body must not replace that of a newer response either.
            Some(_) if !self.target.watch.claim(&self.place.name) => return None,
            Some(upload) => upload.finish().await?,
            None => self.entry.body = Content::Here(std::mem::take(&mut self.small).into()),
        }
        self.target.save(&self.place.name, self.entry.write()).await?;
        if !self.place.vary.is_empty() {
            self.target.save(&self.place.slot, write_vary(&self.place.vary)).await?;
        }
        Some(())
    }

    /// The answer that this one was to replace must not outlive it.
    async fn give_up(self) {
        drop(self.upload);
        self.target.withdraw(&self.place.name).await;
    }
}

struct Tee {
    source: ByteStream,
    writer: Option<Writer>,
    lead: Option<Lead>,
}

impl Tee {
    async fn next(&mut self) -> Result<Option<Bytes>> {
        let chunk = self.source.chunk().await?;
        let Some(mut writer) = self.writer.take() else { return Ok(chunk) };
        let mut has_ended = chunk.is_none();
        if let Some(chunk) = &chunk {
            if writer.write(chunk).await.is_none() {
                writer.give_up().await;
                self.release();
                return Ok(Some(chunk.clone()));
            }
            // A reader that knows the length may never ask for the end.
            if writer.declared == Some(writer.entry.length) {
                has_ended = self.is_at_end().await;
            }
        }
        if has_ended {
            writer.finish().await;
            self.release();
        } else {
            self.writer = Some(writer);
        }
        Ok(chunk)
    }

    async fn is_at_end(&mut self) -> bool {
        let Some(more) = self.source.next().await else { return true };
        let rest = std::mem::replace(&mut self.source, ByteStream::empty());
        self.source = ByteStream::new(stream::iter([more]).chain(rest));
        false
    }

    fn release(&mut self) {
        if let Some(lead) = self.lead.take() {
            lead.end();
        }
    }
}

enum Piece {
    More(Bytes),
    End,
}

/// A `put` that is fed a chunk at a time. Dropping it drops the `put`, so nothing is stored.
struct Upload {
    target: Arc<Target>,
    pieces: mpsc::Sender<Piece>,
    put: BoxFuture<'static, Result<()>>,
}

impl Upload {
    fn start(target: Arc<Target>, name: String) -> Self {
        let (pieces, receiver) = mpsc::channel(0);
        // A store may have handed the stream to a task, which outlives the `put`.
        let value =
            stream::try_unfold(receiver, async |mut receiver| match receiver.next().await {
                Some(Piece::More(chunk)) => Ok(Some((chunk, receiver))),
                Some(Piece::End) => Ok(None),
                None => Err(Error::new(ErrorKind::Cancelled, "the body did not end whole")),
            });
        Self {
            target: target.clone(),
            pieces,
            put: Box::pin(async move { target.put(&name, ByteStream::new(value)).await }),
        }
    }

    async fn send(&mut self, piece: Piece) -> Option<()> {
        let feeding = pin!(self.pieces.feed(piece));
        match self.target.patience.wait(select(feeding, &mut self.put)).await? {
            Either::Left((sent, _)) => sent.ok(),
            Either::Right(_) => None,
        }
    }

    async fn finish(mut self) -> Option<()> {
        self.send(Piece::End).await?;
        self.target.patience.wait(self.put).await?.ok()
    }
}
