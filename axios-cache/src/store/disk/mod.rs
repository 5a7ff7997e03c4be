//! The store in a folder. All of its I/O runs on other threads.

mod file;
mod folder;

use std::io::{self, Read};
use std::path::Path;
use std::sync::Arc;

use axios_core::layer::unblock;
use axios_core::{ByteStream, Bytes, Error, ErrorKind, Result};
use futures_util::stream;

use file::{BATCH_SIZE, TempFile, Verified};
use folder::Folder;

use super::{CacheStore, too_large};

pub(crate) struct DiskStore(Arc<Folder>);

impl DiskStore {
    pub(crate) fn open(path: &Path, limit: u64) -> Result<Self> {
        let folder = Folder::open(path, limit).map_err(|cause| io_error(path, cause))?;
        Ok(Self(Arc::new(folder)))
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Folder) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let folder = self.0.clone();
        unblock(move || work(&folder)).await.map_err(|cause| io_error(&self.0.root, cause))
    }
}

fn io_error(folder: &Path, cause: io::Error) -> Error {
    let message = format!("cannot use the cache's folder {}: {cause}", folder.display());
    Error::new(ErrorKind::Io, message).with_source(cause)
}

/// A temporary file between two writes. Deleting a large one is slow, so that gets a thread too.
struct TempFileGuard(Option<TempFile>);

impl Drop for TempFileGuard {
    fn drop(&mut self) {
        if let Some(temp_file) = self.0.take() {
            let _ = std::thread::Builder::new().spawn(|| drop(temp_file));
        }
    }
}

#[async_trait::async_trait]
impl CacheStore for DiskStore {
    async fn get(&self, group: &str, name: &str) -> Result<Option<ByteStream>> {
        let key = format!("{group}/{name}");
        let verified =
            self.run(move |folder| file::open(&folder.values().join(&key), &key)).await?;
        match verified {
            None => Ok(None),
            Some(Verified::InMemory(value)) => Ok(Some(value.into())),
            Some(Verified::OnDisk(file)) => {
                let batches = stream::try_unfold(file, |rest| unblock(|| next_batch(rest)));
                Ok(Some(ByteStream::new(batches)))
            }
        }
    }

    async fn put(&self, group: &str, name: &str, mut value: ByteStream) -> Result<()> {
        let mut guard = TempFileGuard(None);
        let mut size = 0;
        loop {
            let mut batch = Vec::new();
            while batch.len() < BATCH_SIZE
                && let Some(chunk) = value.chunk().await?
            {
                batch.extend_from_slice(&chunk);
            }
            size += batch.len() as u64;
            if size > self.0.limit {
                return Err(too_large());
            }
            let temp_file = guard.0.take();
            let key = format!("{group}/{name}");
            let write = move |folder: &Folder| {
                let mut temp_file = match temp_file {
                    Some(temp_file) => temp_file,
                    None => folder.temp_file(&key)?,
                };
                temp_file.write(&batch)?;
                if batch.len() < BATCH_SIZE {
                    folder.commit(temp_file, &key)?;
                    Ok(None)
                } else {
                    Ok(Some(temp_file))
                }
            };
            guard.0 = self.run(write).await?;
            if guard.0.is_none() {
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
    let mut batch = Vec::with_capacity(BATCH_SIZE);
    rest.by_ref().take(BATCH_SIZE as u64).read_to_end(&mut batch)?;
    if batch.is_empty() {
        return Ok(None);
    }
    Ok(Some((batch.into(), rest)))
}
