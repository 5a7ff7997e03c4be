//! The folder, and keeping it within its size. Everything here blocks.
//!
//! | In `axios-cache-1` | Holds |
//! |---|---|
//! | `values/GROUP/NAME` | The values |
//! | `drafts` | Temporary files, which are being written |
//! | `size` | No less than the bytes that the values take on the disk, in decimal. Its lock orders the writers |
//!
//! The 1 is the version of the format. No file outside that folder is ever touched.
//! The folder that the user names is made private too, if it is new or empty.

use std::fs::{self, DirBuilder, DirEntry};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::{Path, PathBuf};
use std::process;
use std::time::SystemTime;

use super::file::TempFile;
use super::size::{Size, SizeFile};
use crate::store::room_beside;

/// On the usual file systems a file takes whole blocks of this size, and a folder takes one.
const BLOCK: u64 = 4096;
/// Each is an open file.
const MAX_DRAFTS: usize = 128;

pub(super) struct Folder {
    pub(super) root: PathBuf,
    limit: u64,
    size: SizeFile,
}

/// A value's file, as eviction sees it.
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
        // The working directory may change.
        let root = std::path::absolute(path)?.join("axios-cache-1");
        let folder = Self { size: SizeFile::new(root.join("size")), root, limit };
        // A folder that holds other things is not ours to close.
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

    /// Makes room for more of a value that is not yet whole. The drafts of every process count.
    pub(super) fn make_room_for_draft(&self, added: u64, is_new: bool) -> io::Result<()> {
        let sizes: Vec<_> = entries(&self.root.join("drafts")).filter_map(describe).collect();
        let incoming = sizes.iter().map(|draft| draft.size).sum::<u64>() + added;
        let are_too_many = is_new && sizes.len() >= MAX_DRAFTS;
        let Some(room) = room_beside(incoming, self.limit).filter(|_| !are_too_many) else {
            self.remove_orphans();
            return Err(io::ErrorKind::StorageFull.into());
        };
        if room < self.limit {
            self.make_room(room, 0)?;
        }
        Ok(())
    }

    /// Counts the file before it is there, so that a kill leaves the count too high, not too low.
    /// The value is put in place only if it is still wanted by then.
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

    /// Brings the values within `room`, and then counts `added` too.
    fn make_room(&self, room: u64, added: u64) -> io::Result<Size> {
        let mut size = self.size.open()?;
        let taken = size.get().filter(|&taken| taken <= room).unwrap_or_else(|| self.evict(room));
        size.set(taken + added)?;
        Ok(size)
    }

    /// Removes the least recently used files, and gives the size of the rest. It frees up to a tenth
    /// more than it must, since looking at every file is slow.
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
            // Another process may have been first.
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

/// A value that another process adds meanwhile may stay.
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
