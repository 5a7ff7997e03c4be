//! Atomic file writes, so that readers never see a partial file. All functions in this module block.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// A file that is being written atomically. Any existing file is untouched until `finish` is called.
#[derive(Debug)]
pub struct Destination {
    file: File,
    /// The temporary file, or `None` for a pipe or a device, which is written to directly.
    staged: Option<Staged>,
}

/// A temporary file in the same folder as its target. It is deleted on drop unless it has been renamed.
#[derive(Debug)]
struct Staged {
    path: PathBuf,
    target: PathBuf,
}

impl Drop for Staged {
    fn drop(&mut self) {
        let _ = fs::remove_file(&self.path);
    }
}

impl Destination {
    /// Opens `path` for writing. Follows symbolic links, and preserves the permissions of any existing
    /// file.
    pub fn open(path: &Path) -> io::Result<Self> {
        Self::open_with(path, create_to_replace)
    }

    /// Like `open`, but creates a file that only its owner can read.
    #[cfg(feature = "cookies")]
    pub(crate) fn open_private(path: &Path) -> io::Result<Self> {
        Self::open_with(path, |path, _| create_private(path))
    }

    fn open_with(path: &Path, create: fn(&Path, &Path) -> io::Result<File>) -> io::Result<Self> {
        if is_special(path)? {
            let file = OpenOptions::new().write(true).open(path)?;
            return Ok(Self { file, staged: None });
        }
        let target = follow_links(path);
        let path = target.with_file_name(format!(".{:016x}.part", super::random()));
        let file = create(&path, &target)?;
        Ok(Self { file, staged: Some(Staged { path, target }) })
    }

    /// Writes all of `content`, and then calls `finish`.
    pub fn finish_with(mut self, content: &[u8]) -> io::Result<()> {
        self.write_all(content)?;
        self.finish()
    }

    /// Syncs the temporary file to disk, and renames it to the target path.
    pub fn finish(self) -> io::Result<()> {
        let Some(staged) = self.staged else { return Ok(()) };
        self.file.sync_all()?;
        drop(self.file);
        replace(&staged.path, &staged.target)
    }
}

impl Write for Destination {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.file.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.file.flush()
    }
}

#[cfg(not(windows))]
pub(crate) fn replace(new: &Path, target: &Path) -> io::Result<()> {
    fs::rename(new, target)
}

/// Renames `new` to `target`. Windows may not allow an open file to be replaced in one step. It does allow
/// that file to be renamed, so the fallback moves it aside first.
#[cfg(windows)]
pub(crate) fn replace(new: &Path, target: &Path) -> io::Result<()> {
    let is_writable =
        || fs::metadata(target).is_ok_and(|old| old.is_file() && !old.permissions().readonly());
    let denied = match fs::rename(new, target) {
        Err(error) if error.kind() == io::ErrorKind::PermissionDenied && is_writable() => error,
        outcome => return outcome,
    };
    let aside = target.with_file_name(format!(".{:016x}.old", super::random()));
    fs::rename(target, &aside).map_err(|_| denied)?;
    let outcome = fs::rename(new, target);
    if outcome.is_ok() {
        let _ = fs::remove_file(&aside);
    } else {
        let _ = fs::rename(&aside, target);
    }
    outcome
}

/// True if `path` exists and is not a regular file, for example a pipe or a device.
pub(crate) fn is_special(path: &Path) -> io::Result<bool> {
    match fs::metadata(path) {
        Ok(metadata) => Ok(!metadata.is_file()),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(false),
        Err(error) => Err(error),
    }
}

/// Creates the file `path`, which will replace `target`. If `target` exists, its permissions are copied.
pub(crate) fn create_to_replace(path: &Path, target: &Path) -> io::Result<File> {
    match fs::metadata(target) {
        Ok(old) => {
            let file = create_private(path)?;
            copy_owner_and_mode(&file, &old);
            Ok(file)
        }
        Err(_) => File::create_new(path),
    }
}

/// Resolves symbolic links. Unlike `canonicalize`, this also follows a link to a file that does not exist
/// yet.
pub(crate) fn follow_links(path: &Path) -> PathBuf {
    const MAX_LINKS: usize = 64;
    let mut path = path.to_owned();
    for _ in 1..MAX_LINKS {
        let Some(folder) = path.parent() else { break };
        let Ok(target) = fs::read_link(&path) else { break };
        path = folder.join(target);
    }
    path
}

#[cfg(unix)]
fn create_private(path: &Path) -> io::Result<File> {
    use std::os::unix::fs::OpenOptionsExt;
    OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)
}

#[cfg(not(unix))]
fn create_private(path: &Path) -> io::Result<File> {
    File::create_new(path)
}

/// Copies the old file's owner, group and mode, as far as the process and the file system allow. If the
/// mode cannot be set, the file stays readable only by its owner.
#[cfg(unix)]
fn copy_owner_and_mode(file: &File, old: &Metadata) {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    let has_group = fchown(file, None, Some(old.gid())).is_ok();
    let _ = fchown(file, Some(old.uid()), None);
    // Never copy set-user-ID to new content. Copy the group's permissions only if the group is the same.
    let mask = if has_group { 0o777 } else { 0o707 };
    let _ = file.set_permissions(fs::Permissions::from_mode(old.mode() & mask));
}

#[cfg(not(unix))]
fn copy_owner_and_mode(_: &File, _: &Metadata) {}
