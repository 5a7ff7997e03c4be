//! The store in a folder. All of its I/O runs on other threads.

mod file;
mod folder;

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use axios_core::layer::unblock;
use axios_core::{ByteStream, Bytes, Error, ErrorKind, Result};
use futures_util::stream;

use file::{BATCH, Checked, Draft};
use folder::Folder;

use super::{CacheStore, too_large};

pub(crate) struct DiskStore(Arc<Folder>);

impl DiskStore {
    pub(crate) fn open(path: &Path, limit: u64) -> Result<Self> {
        Folder::open(path, limit).map(Arc::new).map(Self).map_err(|cause| failed(path, cause))
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Folder) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let folder = self.0.clone();
        unblock(move || work(&folder)).await.map_err(|cause| failed(&self.0.root, cause))
    }
}

fn failed(folder: &Path, cause: io::Error) -> Error {
    let message = format!("cannot use the cache's folder {}: {cause}", folder.display());
    Error::new(ErrorKind::Io, message).with_source(cause)
}

/// A draft between two writes. Deleting a large file takes long, so that gets a thread too.
struct Unfinished(Option<Draft>);

impl Drop for Unfinished {
    fn drop(&mut self) {
        if let Some(draft) = self.0.take() {
            let _ = std::thread::Builder::new().spawn(|| drop(draft));
        }
    }
}

#[async_trait::async_trait]
impl CacheStore for DiskStore {
    async fn get(&self, group: &str, name: &str) -> Result<Option<ByteStream>> {
        let key = format!("{group}/{name}");
        Ok(self.run(move |folder| file::open(&folder.values().join(&key), &key)).await?.map(
            |checked| match checked {
                Checked::Read(value) => value.into(),
                Checked::Open(rest) => {
                    ByteStream::new(stream::try_unfold(rest, |rest| unblock(|| next_batch(rest))))
                }
            },
        ))
    }

    async fn put(&self, group: &str, name: &str, mut value: ByteStream) -> Result<()> {
        let (mut unfinished, mut size) = (Unfinished(None), 0);
        loop {
            let mut batch = Vec::new();
            while batch.len() < BATCH
                && let Some(chunk) = value.chunk().await?
            {
                batch.extend_from_slice(&chunk);
            }
            size += batch.len() as u64;
            if size > self.0.limit {
                return Err(too_large());
            }
            let (draft, key) = (unfinished.0.take(), format!("{group}/{name}"));
            let write = move |folder: &Folder| {
                let mut draft = draft.map_or_else(|| folder.draft(&key), Ok)?;
                draft.write(&batch)?;
                if batch.len() < BATCH {
                    folder.commit(draft, &key).map(|()| None)
                } else {
                    Ok(Some(draft))
                }
            };
            unfinished.0 = self.run(write).await?;
            if unfinished.0.is_none() {
                return Ok(());
            }
        }
    }

    async fn remove(&self, group: &str) -> Result<()> {
        let group = group.to_owned();
        self.run(move |folder| folder::remove_all(&folder.values().join(group))).await
    }

    async fn clear(&self) -> Result<()> {
        self.run(|folder| folder::remove_all(&folder.values())).await
    }
}

fn next_batch<R: Read>(mut rest: R) -> Result<Option<(Bytes, R)>> {
    let mut batch = Vec::with_capacity(BATCH);
    rest.by_ref().take(BATCH as u64).read_to_end(&mut batch)?;
    Ok((!batch.is_empty()).then(|| (batch.into(), rest)))
}
