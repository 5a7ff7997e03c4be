//! The disk store. All its I/O runs on blocking threads. `folder.rs` describes the layout, and `file.rs`
//! the format of a file.
//!
//! Values are plain files, because an embedded database would make processes wait for each other. redb lets
//! only one process open a file. SQLite allows one writer at a time, so a large body or a suspended process
//! would block the other writers.
#![allow(clippy::disallowed_methods, reason = "other processes share these files, in real time")]

mod file;
mod folder;
mod reader;
mod semaphore;
mod size;

use std::io;
use std::path::Path;
use std::sync::{Arc, Weak};

use axios_core::layer::unblock;
use axios_core::{ByteStream, Error, ErrorKind, Result};
use futures_util::stream;

use file::{BATCH_SIZE, TempFile, Verified};
use folder::Folder;
use reader::{OpenFiles, Reader, Value};
use semaphore::Semaphore;

use super::CacheStore;

const MAX_READERS: usize = 16;

pub(crate) struct DiskStore(Arc<Disk>);

/// The disk store's state and its blocking operations.
struct Disk {
    folder: Folder,
    open_files: OpenFiles,
    readers: Semaphore,
    /// Allows one writer at a time, so that each sees the space that the others have used.
    writers: Semaphore,
}

/// The next bytes of a value to write. Only the last batch of a value is shorter than `BATCH_SIZE`.
struct Batch {
    key: String,
    bytes: Vec<u8>,
    /// The temporary file that holds the value's earlier batches.
    draft: Option<TempFile>,
    /// Detects that the `put` future was dropped. The value is then discarded, since a late write could bring
    /// back a value that has been removed in the meantime.
    put: Weak<()>,
}

impl Disk {
    fn read(&self, key: &str) -> io::Result<Option<Value>> {
        let _permit = self.readers.acquire()?;
        match file::open(&self.folder.values().join(key), key)? {
            None => Ok(None),
            Some(Verified::InMemory(value)) => Ok(Some(Value::InMemory(value))),
            Some(Verified::Large(file)) => self.open_files.read(key, file),
        }
    }

    /// Writes one batch. Returns the temporary file for the next batch, or `None` after the last one.
    fn write(&self, batch: Batch) -> io::Result<Option<TempFile>> {
        let Batch { key, bytes, draft, put } = batch;
        let _permit = self.writers.acquire()?;
        let is_last = bytes.len() < BATCH_SIZE;
        if !is_last {
            self.folder.make_room_for_draft(bytes.len() as u64, draft.is_none())?;
        }
        let mut draft = draft.map_or_else(|| self.folder.temp_file(&key), Ok)?;
        draft.write(&bytes)?;
        if !is_last {
            return Ok(Some(draft));
        }
        self.folder.commit(draft, &key, || put.strong_count() > 0)?;
        Ok(None)
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let _permit = self.readers.acquire()?;
        folder::remove_all(path)
    }
}

impl DiskStore {
    pub(crate) fn open(path: &Path, limit: u64) -> Result<Self> {
        Ok(Self(Arc::new(Disk {
            folder: Folder::open(path, limit).map_err(|cause| io_error(path, cause))?,
            open_files: OpenFiles::default(),
            readers: Semaphore::new(MAX_READERS),
            writers: Semaphore::new(1),
        })))
    }

    async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Disk) -> io::Result<T> + Send + 'static,
    ) -> Result<T> {
        let disk = self.0.clone();
        unblock(move || work(&disk)).await.map_err(|cause| io_error(&self.0.folder.root, cause))
    }
}

fn io_error(folder: &Path, cause: io::Error) -> Error {
    let message = format!("cannot use the cache's folder {}: {cause}", folder.display());
    Error::new(ErrorKind::Io, message).with_source(cause)
}

/// Holds a temporary file between two writes. On drop, deletes it on another thread, since deleting a large
/// file is slow.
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
        let value = self.run(move |disk| disk.read(&key)).await?;
        Ok(value.map(|value| match value {
            Value::InMemory(value) => value.into(),
            Value::OnDisk(reader) => {
                let next_batch = |reader: Reader| unblock(|| reader.next_batch());
                ByteStream::new(stream::try_unfold(reader, next_batch))
            }
        }))
    }

    async fn put(&self, group: &str, name: &str, mut value: ByteStream) -> Result<()> {
        let this_put = Arc::new(());
        let mut guard = TempFileGuard(None);
        loop {
            let mut bytes = Vec::new();
            while bytes.len() < BATCH_SIZE
                && let Some(chunk) = value.chunk().await?
            {
                bytes.extend_from_slice(&chunk);
            }
            let key = format!("{group}/{name}");
            let batch = Batch { key, bytes, draft: guard.0.take(), put: Arc::downgrade(&this_put) };
            guard.0 = self.run(|disk| disk.write(batch)).await?;
            if guard.0.is_none() {
                return Ok(());
            }
        }
    }

    async fn remove(&self, group: &str) -> Result<()> {
        let group = self.0.folder.values().join(group);
        self.run(move |disk| disk.remove(&group)).await
    }

    async fn clear(&self) -> Result<()> {
        self.run(|disk| disk.remove(&disk.folder.values())).await
    }
}
