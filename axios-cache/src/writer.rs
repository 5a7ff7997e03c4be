//! Storing a body as it streams by. No fault of the store reaches the reader.

use std::hash::{BuildHasher, RandomState};
use std::pin::pin;
use std::sync::Arc;

use axios_core::{BoxFuture, ByteStream, Bytes, Error, ErrorKind, HeaderName, Result};
use futures_channel::mpsc;
use futures_util::future::{Either, select};
use futures_util::{SinkExt, StreamExt, stream};

use crate::cache::Shared;
use crate::changes::InvalidationFlag;
use crate::entry::{Content, Entry, write_vary};
use crate::key;
use crate::pending::Lead;

/// Up to this size a body is kept with its head. A larger one is not rewritten by each 304.
const SMALL: usize = 32 << 10;

/// A URL's group, for as long as the URL has not changed.
pub(crate) struct Target {
    pub(crate) shared: Arc<Shared>,
    pub(crate) group: String,
    pub(crate) invalidation: InvalidationFlag,
}

impl Target {
    pub(crate) async fn put(&self, name: &str, value: ByteStream) -> Result<()> {
        if self.invalidation.has_changed() {
            return Err(Error::new(ErrorKind::Cancelled, "the URL has changed"));
        }
        self.shared.store.put(&self.group, name, value).await?;
        // The change may have removed the group just before the value arrived.
        if self.invalidation.has_changed() {
            self.shared.store.remove(&self.group).await?;
        }
        Ok(())
    }

    pub(crate) async fn withdraw(&self, name: &str) {
        let _ = self.put(name, ByteStream::empty()).await;
    }
}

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
        if let Some(upload) = &mut self.upload {
            return upload.send(Piece::More(chunk.clone())).await;
        }
        self.small.extend_from_slice(chunk);
        if self.small.len() <= SMALL {
            return Some(());
        }
        let id = format!("{:016x}", RandomState::new().hash_one(self.entry.head.received));
        let start = [id.as_bytes(), &std::mem::take(&mut self.small)].concat();
        self.entry.body = Content::Apart { id };
        let upload = Upload::start(self.target.clone(), key::body_of(&self.place.name));
        self.upload.insert(upload).send(Piece::More(start.into())).await
    }

    /// The body goes first and what leads to it last, so nothing points at what is not there.
    async fn finish(self) -> Option<()> {
        let Self { target, place, mut entry, declared, small, upload } = self;
        if declared.is_some_and(|declared| declared != entry.length) {
            return None;
        }
        match upload {
            Some(upload) => upload.finish().await?,
            None => entry.body = Content::Here(small.into()),
        }
        target.put(&place.name, entry.write().into()).await.ok()?;
        if !place.vary.is_empty() {
            target.put(&place.slot, write_vary(&place.vary).into()).await.ok()?;
        }
        Some(())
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
            pieces,
            put: Box::pin(async move { target.put(&name, ByteStream::new(value)).await }),
        }
    }

    async fn send(&mut self, piece: Piece) -> Option<()> {
        match select(pin!(self.pieces.feed(piece)), &mut self.put).await {
            Either::Left((sent, _)) => sent.ok(),
            Either::Right(_) => None,
        }
    }

    async fn finish(mut self) -> Option<()> {
        self.send(Piece::End).await?;
        self.put.await.ok()
    }
}
