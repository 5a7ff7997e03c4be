//! Files as bodies.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom, Take};
use std::ops::{Bound, RangeBounds};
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

/// A byte range of a file. An `end` of `None` means the end of the file.
struct FileRange {
    path: PathBuf,
    start: u64,
    end: Option<u64>,
}

impl Body {
    /// Creates a body that streams a file. The file is read again for a retry or a redirect.
    ///
    /// A file that reports the wrong size, as those in `/proc` do, is sent without a `Content-Length`.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self::from_source(FileSource(path.into()))
    }

    /// Like [`file`](Self::file), but sends only a range of bytes, such as one part of a large upload.
    ///
    /// The call fails if the range extends past the end of the file.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// const PART: u64 = 8 << 20;
    /// let second = axios::Body::file_range("backup.tar", PART..2 * PART);
    /// api.put("/uploads/7").param("part", 2).body(second).await?;
    /// # Ok(()) }
    /// ```
    pub fn file_range(path: impl Into<PathBuf>, range: impl RangeBounds<u64>) -> Self {
        let start = match range.start_bound() {
            Bound::Included(&start) => start,
            Bound::Excluded(before) => before.saturating_add(1),
            Bound::Unbounded => 0,
        };
        let end = match range.end_bound() {
            Bound::Included(last) => Some(last.saturating_add(1)),
            Bound::Excluded(&end) => Some(end),
            Bound::Unbounded => None,
        };
        Self::from_source(FileRange { path: path.into(), start, end })
    }
}

impl Part {
    /// Creates a part that streams a file. The part gets the file's name, and a content type guessed from its
    /// extension.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        let path = path.into();
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        Self::new(Body::file(path)).file_name(name)
    }
}

/// Returns a file's size, or `None` if the size in its metadata is wrong. Files in `/proc` report 0 and files
/// in `/sys` report the size of one memory page, whatever they contain. Their content changes, so they are
/// sent without a length.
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

/// Streams a byte range of a file. The file is not opened until the stream is first polled.
fn read(path: PathBuf, start: u64, end: Option<u64>) -> ByteStream {
    let open = move |path: &Path| {
        let mut file = File::open(path)?;
        // A pipe cannot seek.
        if start > 0 {
            file.seek(SeekFrom::Start(start))?;
        }
        io::Result::Ok(file.take(end.map_or(u64::MAX, |end| end.saturating_sub(start))))
    };
    let next = move |(path, file): (PathBuf, Option<Take<File>>)| {
        unblock(move || {
            let failed = |cause| failed("read", &path, cause);
            let mut file = file.map_or_else(|| open(&path), Ok).map_err(failed)?;
            let mut chunk = Vec::with_capacity(CHUNK);
            file.by_ref().take(CHUNK as u64).read_to_end(&mut chunk).map_err(failed)?;
            if chunk.is_empty() {
                return Ok(None);
            }
            Ok(Some((Bytes::from(chunk), (path, Some(file)))))
        })
    };
    ByteStream::new(stream::try_unfold((path, None), next))
}

impl Source for FileSource {
    fn measure(&self) -> Result<Option<u64>> {
        length_of(&self.0).map_err(|cause| failed("read", &self.0, cause))
    }

    /// Only a regular file can be replayed. A pipe or a device would not return the same bytes twice.
    fn can_open(&self) -> bool {
        self.0.is_file()
    }

    fn open(&self) -> ByteStream {
        read(self.0.clone(), 0, None)
    }

    fn path(&self) -> Option<&Path> {
        Some(&self.0)
    }

    fn identify(&self, key: &mut Vec<Bytes>) -> bool {
        key.extend([Bytes::from("file"), self.0.as_os_str().as_encoded_bytes().to_vec().into()]);
        true
    }
}

impl Source for FileRange {
    fn measure(&self) -> Result<Option<u64>> {
        let size = length_of(&self.path).map_err(|cause| failed("read", &self.path, cause))?;
        let size =
            size.ok_or_else(|| Error::bad_option("file_range", "the file has no fixed size"))?;
        let end = self.end.unwrap_or(size);
        if self.start > end || end > size {
            let reason = format!("{}..{end} is not within the file's {size} bytes", self.start);
            return Err(Error::bad_option("file_range", reason));
        }
        Ok(Some(end - self.start))
    }

    fn can_open(&self) -> bool {
        true
    }

    fn open(&self) -> ByteStream {
        read(self.path.clone(), self.start, self.end)
    }

    fn identify(&self, key: &mut Vec<Bytes>) -> bool {
        key.push(format!("{}..{:?}", self.start, self.end).into());
        FileSource(self.path.clone()).identify(key)
    }
}
