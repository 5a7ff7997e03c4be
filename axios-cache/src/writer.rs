//! Stores a response body while the caller reads it. Store errors are never passed to the caller.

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

/// A body up to this size is stored inline with its headers. A larger one is stored separately, so that a
/// 304 does not have to rewrite it.
const SMALL: u64 = 32 << 10;

/// The names under which a response is stored, among the values of its URL.
pub(crate) struct EntryKeys {
    pub(crate) slot: String,
    pub(crate) vary: Vec<HeaderName>,
    /// The name under which the response is stored. Equal to the `slot` field if the response has no `Vary`.
    pub(crate) name: String,
}

pub(crate) struct Writer {
    target: Arc<Target>,
    keys: EntryKeys,
    entry: Entry,
    /// The response's `Content-Length`, if that is the length of the bytes being stored.
    declared: Option<u64>,
    small: Vec<u8>,
    upload: Option<Upload>,
}

impl Writer {
    pub(crate) fn new(
        target: Target,
        keys: EntryKeys,
        entry: Entry,
        declared: Option<u64>,
    ) -> Self {
        Self { target: Arc::new(target), keys, entry, declared, small: Vec::new(), upload: None }
    }

    /// Returns a stream that yields the bytes of `source` and copies them to the store. The response is
    /// stored before the stream ends.
    pub(crate) fn tee(self, source: ByteStream, lead: Option<Lead>) -> ByteStream {
        let tee = Tee { source, writer: Some(self), lead };
        ByteStream::new(stream::try_unfold(tee, async |mut tee| {
            Ok(tee.next().await?.map(|chunk| (chunk, tee)))
        }))
    }

    /// Adds a chunk to the stored body. Returns `None` if the store accepts no more.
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
        self.entry.body = Content::Separate { id };
        let mut upload = Upload::start(self.target.clone(), key::body_of(&self.keys.name));
        upload.send(Piece::More(start.into())).await?;
        Some(self.upload.insert(upload))
    }

    async fn finish(mut self) {
        let is_complete = self.declared.is_none_or(|declared| declared == self.entry.length);
        if is_complete && self.save().await.is_none() {
            self.abandon().await;
        }
    }

    /// Stores the body, then the entry (status and headers), then the `Vary` list. In this order, no stored
    /// value refers to one that is still missing.
    async fn save(&mut self) -> Option<()> {
        match self.upload.take() {
            // If a newer response has been stored, do not overwrite its body.
            Some(_) if !self.target.watch.claim(&self.keys.name) => return None,
            Some(upload) => upload.finish().await?,
            None => self.entry.body = Content::Inline(std::mem::take(&mut self.small).into()),
        }
        self.target.save(&self.keys.name, self.entry.write()).await?;
        if !self.keys.vary.is_empty() {
            self.target.save(&self.keys.slot, write_vary(&self.keys.vary)).await?;
        }
        Some(())
    }

    /// Abandons the write, and removes the older response that this one should have replaced.
    async fn abandon(self) {
        drop(self.upload);
        self.target.remove_entry(&self.keys.name).await;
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
                writer.abandon().await;
                self.release();
                return Ok(Some(chunk.clone()));
            }
            // A reader that knows the length may never poll for the end of the stream.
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

/// A `CacheStore::put` that is fed one chunk at a time. Dropping it drops the `put`, so nothing is stored.
struct Upload {
    target: Arc<Target>,
    pieces: mpsc::Sender<Piece>,
    put: BoxFuture<'static, Result<()>>,
}

impl Upload {
    fn start(target: Arc<Target>, name: String) -> Self {
        let (pieces, receiver) = mpsc::channel(0);
        // A store may read the stream in a task that outlives the `put`, so a dropped sender must produce
        // an error instead of a normal end.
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
        match self.target.store_deadline.wait(select(feeding, &mut self.put)).await? {
            Either::Left((sent, _)) => sent.ok(),
            Either::Right(_) => None,
        }
    }

    async fn finish(mut self) -> Option<()> {
        self.send(Piece::End).await?;
        self.target.store_deadline.wait(self.put).await?.ok()
    }
}
