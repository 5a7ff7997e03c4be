//! Writing a streamed response to a file.

use std::fs::{self, File};
use std::io::Write;
use std::path::{Path, PathBuf};

use crate::body::file::{CHUNK, failed};
use crate::platform::unblock;
use crate::{Result, StreamResponse, platform};

/// A file beside its destination, removed unless it is moved there.
struct Partial {
    file: File,
    path: PathBuf,
}

impl Drop for Partial {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

impl StreamResponse {
    /// Writes the rest of the body to a file, and gives the number of bytes.
    ///
    /// The file gets its name only when it is whole. After a failure or a drop, nothing is left
    /// behind and an earlier file of that name is untouched.
    ///
    /// # Errors
    /// If the transfer or the disk fails.
    pub async fn save(mut self, path: impl AsRef<Path>) -> Result<u64> {
        let destination = path.as_ref().to_owned();
        let fault = |cause| failed("write", &destination, cause);
        let path = destination.with_file_name(format!(".{:016x}.part", platform::random()));
        let create = move || File::create_new(&path).map(|file| Partial { file, path });
        let mut partial = unblock(create).await.map_err(fault)?;
        let (mut total, mut ended) = (0, false);
        while !ended {
            let mut batch = Vec::with_capacity(CHUNK);
            while !ended && batch.len() < CHUNK {
                let chunk = self.chunk().await?;
                ended = chunk.is_none();
                batch.extend_from_slice(&chunk.unwrap_or_default());
            }
            total += batch.len() as u64;
            let write = move || partial.file.write_all(&batch).map(|()| partial);
            partial = unblock(write).await.map_err(fault)?;
        }
        let target = destination.clone();
        let finish = move || {
            let partial = partial;
            partial.file.sync_all().and_then(|()| fs::rename(&partial.path, target))
        };
        unblock(finish).await.map_err(fault)?;
        Ok(total)
    }
}
