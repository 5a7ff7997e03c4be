//! The folder, and keeping it within its size. Everything here blocks.
//!
//! | In `axios-cache-1` | Holds |
//! |---|---|
//! | `values/GROUP/NAME` | The values |
//! | `drafts` | Temporary files, which are being written |
//! | `size` | No less than the size of the values, in decimal. Its lock orders the writers |
//!
//! The 1 is the version of the format. No file outside that folder is ever touched.
//! The folder that the user names is made private too, if it is new or empty.

use std::fs::{self, DirBuilder, DirEntry, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read, Seek, Write};
use std::path::{Path, PathBuf};
use std::process;

use fs4::fs_std::FileExt;

use super::file::TempFile;

pub(super) struct Folder {
    pub(super) root: PathBuf,
    pub(super) limit: u64,
}

impl Folder {
    pub(super) fn open(path: &Path, limit: u64) -> io::Result<Self> {
        // The working directory may change.
        let folder = Self { root: std::path::absolute(path)?.join("axios-cache-1"), limit };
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

    /// Counts the file before it is there, so that a kill leaves the count too high, not too low.
    pub(super) fn commit(&self, mut temp_file: TempFile, key: &str) -> io::Result<()> {
        let mut count = File::options()
            .read(true)
            .write(true)
            .create(true)
            .truncate(false)
            .open(self.root.join("size"))?;
        // Where there are no locks, the count is only less exact.
        let _ = FileExt::lock_exclusive(&count);
        let added = temp_file.size()?;
        let mut text = Vec::new();
        count.read_to_end(&mut text)?;
        let counted = str::from_utf8(&text).ok().and_then(|text| text.parse::<u64>().ok());
        let room = self.limit.saturating_sub(added);
        let size = match counted {
            Some(size) if size <= room => size,
            _ => self.evict(room),
        };
        let written = format!("{:020}", size + added);
        count.rewind()?;
        count.write_all(written.as_bytes())?;
        if text.len() > written.len() {
            count.set_len(written.len() as u64)?;
        }

        let target = self.values().join(key);
        if let Some(group) = target.parent() {
            create_private(group)?;
        }
        temp_file.finish(&target)
    }

    /// Removes the least recently used files, and gives the size of the rest. It frees a tenth more
    /// than it must, since looking at every file is slow.
    fn evict(&self, room: u64) -> u64 {
        self.remove_orphans();
        let describe = |file: DirEntry| {
            let metadata = file.metadata().ok()?;
            Some((metadata.modified().ok()?, metadata.len(), file.path()))
        };
        let groups = entries(&self.values());
        let mut files: Vec<_> =
            groups.flat_map(|group| entries(&group.path())).filter_map(describe).collect();
        files.sort_unstable();
        let mut size: u64 = files.iter().map(|(_, length, _)| length).sum();
        let goal = room.saturating_sub(self.limit / 10);
        for (_, length, path) in files {
            if size <= goal {
                break;
            }
            if fs::remove_file(&path).is_ok() {
                size -= length;
                if let Some(group) = path.parent() {
                    let _ = fs::remove_dir(group);
                }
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
