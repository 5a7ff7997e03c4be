//! The layout of the cache folder, and eviction to keep it within its size limit. All functions here block.
//!
//! | In `axios-cache-1` | Content |
//! |---|---|
//! | `values/GROUP/NAME` | One file for each value |
//! | `drafts` | Temporary files for values that are being written |
//! | `size` | An upper bound on the values' disk usage, in decimal bytes. Writers lock this file to take turns |
//!
//! The `1` is the format version. No file outside `axios-cache-1` is ever touched. On Unix that folder has
//! mode 700, and so does the folder that the user passed in, if it was new or empty.

use std::fs::{self, DirBuilder, DirEntry};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};
use std::process;
use std::time::SystemTime;

use super::file::TempFile;
use super::size::{Size, SizeFile};
use crate::store::space_for_stored;

/// The block size of common file systems. A file uses whole blocks, and a folder uses one.
const BLOCK: u64 = 4096;
/// The most temporary files that may be written at once, since each holds a file descriptor.
const MAX_DRAFTS: usize = 128;

pub(super) struct Folder {
    pub(super) root: PathBuf,
    limit: u64,
    size: SizeFile,
}

/// The metadata of a value's file that eviction needs.
struct Stored {
    used: SystemTime,
    size: u64,
    path: PathBuf,
}

fn in_blocks(length: u64) -> u64 {
    length.next_multiple_of(BLOCK)
}

impl Folder {
    pub(super) fn open(path: &Path, limit: u64) -> io::Result<Self> {
        // Use an absolute path, since the working directory may change.
        let root = std::path::absolute(path)?.join("axios-cache-1");
        let folder = Self { size: SizeFile::new(root.join("size")), root, limit };
        // Do not change the permissions of a folder that already contains other files.
        if fs::read_dir(path).is_ok_and(|mut entries| entries.next().is_none()) {
            let _ = make_private(path);
        }
        create_private(&folder.root)?;
        make_private(&folder.root)?;
        folder.remove_orphans();
        Ok(folder)
    }

    pub(super) fn values(&self) -> PathBuf {
        self.root.join("values")
    }

    pub(super) fn temp_file(&self, key: &str) -> io::Result<TempFile> {
        let drafts = self.root.join("drafts");
        create_private(&drafts)?;
        let name = format!("{:016x}", RandomState::new().hash_one(process::id()));
        TempFile::create(drafts.join(name), key)
    }

    /// Evicts values to make room for `added` more bytes of a temporary file. The temporary files of all
    /// processes count toward the limit.
    pub(super) fn make_room_for_draft(&self, added: u64, is_new: bool) -> io::Result<()> {
        let sizes: Vec<_> = entries(&self.root.join("drafts")).filter_map(describe).collect();
        let incoming = sizes.iter().map(|draft| draft.size).sum::<u64>() + added;
        let are_too_many = is_new && sizes.len() >= MAX_DRAFTS;
        let Some(room) = space_for_stored(incoming, self.limit).filter(|_| !are_too_many) else {
            self.remove_orphans();
            return Err(io::ErrorKind::StorageFull.into());
        };
        if room < self.limit {
            self.make_room(room, 0)?;
        }
        Ok(())
    }

    /// Renames a finished temporary file into place, if `is_wanted` still returns true. The cache's total
    /// size is updated before the rename, so that a crash leaves the total too high instead of too low.
    pub(super) fn commit(
        &self,
        mut temp_file: TempFile,
        key: &str,
        is_wanted: impl FnOnce() -> bool,
    ) -> io::Result<()> {
        let target = self.values().join(key);
        let group = target.parent().unwrap_or(&self.root);
        let added = in_blocks(temp_file.size()?) + if group.exists() { 0 } else { BLOCK };
        let room = self.limit.checked_sub(added).ok_or(io::ErrorKind::StorageFull)?;
        let _locked = self.make_room(room, added)?;
        create_private(group)?;
        if is_wanted() { temp_file.finish(&target) } else { Ok(()) }
    }

    /// Evicts values until they fit in `room`, then adds `added` to the recorded size. Returns the locked
    /// size file.
    fn make_room(&self, room: u64, added: u64) -> io::Result<Size> {
        let mut size = self.size.open()?;
        let taken = size.get().filter(|&taken| taken <= room).unwrap_or_else(|| self.evict(room));
        size.set(taken + added)?;
        Ok(size)
    }

    /// Removes the least recently used files until the rest fit in `room` bytes, and returns the size of the
    /// rest. Scanning every file is slow, so it frees extra space: up to a tenth of the cache's size limit.
    fn evict(&self, room: u64) -> u64 {
        self.remove_orphans();
        let mut files = Vec::new();
        let mut size = 0;
        for group in entries(&self.values()) {
            let count_before = files.len();
            files.extend(entries(&group.path()).filter_map(describe));
            let is_removed = files.len() == count_before && fs::remove_dir(group.path()).is_ok();
            size += if is_removed { 0 } else { BLOCK };
        }
        size += files.iter().map(|file| file.size).sum::<u64>();
        files.sort_unstable_by_key(|file| file.used);
        let goal = room.saturating_sub(self.limit / 10);
        for file in files {
            if size <= room && size.saturating_sub(file.size) < goal {
                break;
            }
            // Another process may have removed the file already.
            if fs::remove_file(&file.path).is_ok() || !file.path.exists() {
                size = size.saturating_sub(file.size);
            }
            if file.path.parent().is_some_and(|group| fs::remove_dir(group).is_ok()) {
                size = size.saturating_sub(BLOCK);
            }
        }
        size
    }

    fn remove_orphans(&self) {
        for entry in entries(&self.root.join("drafts")) {
            TempFile::remove_if_orphaned(&entry.path());
        }
    }
}

fn describe(file: DirEntry) -> Option<Stored> {
    let metadata = file.metadata().ok()?;
    Some(Stored {
        used: metadata.modified().ok()?,
        size: in_blocks(metadata.len()),
        path: file.path(),
    })
}

fn entries(folder: &Path) -> impl Iterator<Item = DirEntry> + use<> {
    fs::read_dir(folder).into_iter().flatten().flatten()
}

/// Removes a folder recursively. A value that another process adds at the same time may remain.
pub(super) fn remove_all(folder: &Path) -> io::Result<()> {
    use io::ErrorKind::{DirectoryNotEmpty, NotFound};
    match fs::remove_dir_all(folder) {
        Err(error) if error.kind() == NotFound => Ok(()),
        Err(error) if error.kind() == DirectoryNotEmpty => {
            let is_folder = |entry: &DirEntry| entry.file_type().is_ok_and(|kind| kind.is_dir());
            entries(folder).filter(is_folder).try_for_each(|group| remove_all(&group.path()))
        }
        result => result,
    }
}

#[cfg(unix)]
fn create_private(path: &Path) -> io::Result<()> {
    std::os::unix::fs::DirBuilderExt::mode(DirBuilder::new().recursive(true), 0o700).create(path)
}

#[cfg(unix)]
fn make_private(path: &Path) -> io::Result<()> {
    fs::set_permissions(path, std::os::unix::fs::PermissionsExt::from_mode(0o700))
}

#[cfg(not(unix))]
fn create_private(path: &Path) -> io::Result<()> {
    DirBuilder::new().recursive(true).create(path)
}

#[cfg(not(unix))]
fn make_private(_: &Path) -> io::Result<()> {
    Ok(())
}
