//! Files as bodies.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use bytes::Bytes;
use futures_util::stream;

use super::{Body, ByteStream, Part, Source};
use crate::platform::unblock;
use crate::{Error, ErrorKind, Result};

pub(crate) const CHUNK: usize = 256 * 1024;

pub(crate) fn failed(doing: &str, path: &Path, cause: io::Error) -> Error {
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

/// The kernel's own files state a size of 0, as in `/proc`, or of one page, as in `/sys`, whatever
/// they hold. Their content changes, so they go without a length.
fn checked_size(path: &Path, stated: u64) -> io::Result<Option<u64>> {
    if !matches!(stated, 0 | 4096 | 16_384 | 65_536) {
        return Ok(Some(stated));
    }
    let mut start = Vec::with_capacity(stated as usize + 1);
    File::open(path)?.take(stated + 1).read_to_end(&mut start)?;
    Ok((start.len() as u64 == stated).then_some(stated))
}

fn length_of(path: &Path) -> io::Result<Option<u64>> {
    let metadata = fs::metadata(path)?;
    if metadata.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    if metadata.is_file() { checked_size(path, metadata.len()) } else { Ok(None) }
}

/// Opens the file unless it is already open, and gives it back for the next chunk.
fn read_chunk(path: &Path, file: Option<File>) -> io::Result<(Vec<u8>, File)> {
    let mut chunk = Vec::with_capacity(CHUNK);
    let file = match file {
        Some(file) => file,
        None => File::open(path)?,
    };
    (&file).take(CHUNK as u64).read_to_end(&mut chunk)?;
    Ok((chunk, file))
}

impl Source for FileSource {
    fn measure(&self) -> Result<Option<u64>> {
        length_of(&self.0).map_err(|cause| failed("read", &self.0, cause))
    }

    /// A pipe or a device would not give the same bytes twice.
    fn can_open(&self) -> bool {
        self.0.is_file()
    }

    fn open(&self) -> ByteStream {
        let next = |(path, file): (PathBuf, Option<File>)| {
            unblock(move || {
                let (chunk, file) =
                    read_chunk(&path, file).map_err(|cause| failed("read", &path, cause))?;
                if chunk.is_empty() {
                    return Ok(None);
                }
                Ok(Some((Bytes::from(chunk), (path, Some(file)))))
            })
        };
        ByteStream::new(stream::try_unfold((self.0.clone(), None), next))
    }

    fn path(&self) -> Option<&Path> {
        Some(&self.0)
    }

    fn identify(&self, key: &mut Vec<Bytes>) -> bool {
        key.extend([Bytes::from("file"), self.0.as_os_str().as_encoded_bytes().to_vec().into()]);
        true
    }
}
