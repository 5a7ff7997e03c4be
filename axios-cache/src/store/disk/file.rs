//! The file format of one value: its bytes, then the little-endian CRC-32 of its key and those bytes.
//!
//! A file is renamed into place only when it is complete, and its content never changes afterwards. Files
//! are not fsynced, since the checksum detects data lost in a power failure. All functions in this module
//! block.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use crc32fast::Hasher;
use fs4::fs_std::FileExt;

pub(super) const BATCH_SIZE: usize = 256 << 10;
const CHECKSUM_LEN: u64 = 4;

pub(super) enum Verified {
    InMemory(Vec<u8>),
    /// The value is too large to hold in memory, so the file is read a second time to stream it.
    Large(LargeFile),
}

pub(super) struct LargeFile {
    pub(super) file: File,
    pub(super) length: u64,
    pub(super) checksum: u32,
}

/// Opens a value's file and verifies its checksum. Corruption found now is only a cache miss, whereas
/// corruption found while streaming the body would fail the call.
pub(super) fn open(path: &Path, key: &str) -> io::Result<Option<Verified>> {
    let mut file = match File::options().read(true).write(true).open(path) {
        Ok(file) => file,
        Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(None),
        Err(_) => File::open(path)?,
    };
    let Some(length) = file.metadata()?.len().checked_sub(CHECKSUM_LEN) else { return Ok(None) };
    let mut sum = hasher(key);
    let mut left = length;
    let mut batch = vec![0; length.min(BATCH_SIZE as u64) as usize];
    while left > 0 {
        let part = &mut batch[..left.min(BATCH_SIZE as u64) as usize];
        file.read_exact(part)?;
        sum.update(part);
        left -= part.len() as u64;
    }
    let mut written = [0; CHECKSUM_LEN as usize];
    file.read_exact(&mut written)?;
    let checksum = sum.finalize();
    if checksum.to_le_bytes() != written {
        return Ok(None);
    }
    // LRU eviction uses the modification time as the time of last use.
    let _ = file.set_modified(SystemTime::now());
    if length <= BATCH_SIZE as u64 {
        return Ok(Some(Verified::InMemory(batch)));
    }
    Ok(Some(Verified::Large(LargeFile { file, length, checksum })))
}

fn hasher(key: &str) -> Hasher {
    let mut sum = Hasher::new();
    sum.update(key.as_bytes());
    sum
}

/// A file that is being written. The writer locks it, so an unlocked temporary file was left by a dead
/// process.
pub(super) struct TempFile {
    file: File,
    sum: Hasher,
    path: RemoveOnDrop,
}

/// Deletes a file when dropped. It is the last field of `TempFile`, because Windows needs the file closed
/// first.
struct RemoveOnDrop(PathBuf);

impl Drop for RemoveOnDrop {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.0);
    }
}

impl TempFile {
    pub(super) fn create(path: PathBuf, key: &str) -> io::Result<Self> {
        let file = File::create_new(&path)?;
        let _ = FileExt::try_lock_exclusive(&file);
        Ok(Self { file, sum: hasher(key), path: RemoveOnDrop(path) })
    }

    pub(super) fn remove_if_orphaned(path: &Path) {
        let is_orphaned =
            File::open(path).is_ok_and(|file| FileExt::try_lock_exclusive(&file).unwrap_or(false));
        if is_orphaned {
            let _ = fs::remove_file(path);
        }
    }

    pub(super) fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.sum.update(bytes);
        self.file.write_all(bytes)
    }

    /// Returns the size that the file will have once its checksum is appended.
    pub(super) fn size(&mut self) -> io::Result<u64> {
        Ok(self.file.stream_position()? + CHECKSUM_LEN)
    }

    pub(super) fn finish(self, target: &Path) -> io::Result<()> {
        let Self { mut file, sum, path } = self;
        file.write_all(&sum.finalize().to_le_bytes())?;
        // Set the time explicitly, since the file system's timestamps may be too coarse to order two uses.
        let _ = file.set_modified(SystemTime::now());
        drop(file);
        fs::rename(&path.0, target)
    }
}
