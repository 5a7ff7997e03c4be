//! Files as bodies and as destinations. Disk work runs on a small pool of threads, so it needs
//! no runtime and blocks none.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use blocking::unblock;
use bytes::Bytes;
use futures_util::stream;

use super::{Body, ByteStream, Part, Source};
use crate::{Error, ErrorKind, Result, StreamResponse, platform};

const CHUNK: usize = 256 * 1024;

fn failed(doing: &str, path: &Path, cause: io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot {doing} {}: {cause}", path.display()))
        .with_source(cause)
}

struct FileSource(PathBuf);

impl Body {
    /// The content of a file, read as it is sent, and read again for a retry or a redirect.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self::from_source(FileSource(path.into()))
    }
}

impl Part {
    /// A file, under its own name, with a type from its extension if that is a common one.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Self::new(Body::file(path)).file_name(name)
    }
}

impl Source for FileSource {
    fn measure(&self) -> Result<Option<u64>> {
        match fs::metadata(&self.0) {
            Ok(about) if about.is_dir() => Err(io::ErrorKind::IsADirectory.into()),
            about => about.map(|about| about.is_file().then_some(about.len())),
        }
        .map_err(|cause| failed("read", &self.0, cause))
    }

    /// A pipe or a device would not give the same bytes twice.
    fn can_open(&self) -> bool {
        self.0.is_file()
    }

    fn open(&self) -> ByteStream {
        let next = |(path, file): (PathBuf, Option<File>)| {
            unblock(move || {
                let mut chunk = Vec::with_capacity(CHUNK);
                let file = file.map_or_else(|| File::open(&path), Ok).and_then(|file| {
                    (&file).take(CHUNK as u64).read_to_end(&mut chunk).map(|_| file)
                });
                let file = file.map_err(|cause| failed("read", &path, cause))?;
                Ok((!chunk.is_empty()).then(|| (Bytes::from(chunk), (path, Some(file)))))
            })
        };
        ByteStream::new(stream::try_unfold((self.0.clone(), None), next))
    }

    fn identify(&self, key: &mut Vec<Bytes>) -> bool {
        key.extend([Bytes::from("file"), self.0.as_os_str().as_encoded_bytes().to_vec().into()]);
        true
    }
}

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
