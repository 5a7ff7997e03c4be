//! Writing a file so that nobody sees half of it. Everything here blocks.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// A file that is being written. Unless it is finished, what was there before is untouched.
#[derive(Debug)]
pub struct Destination {
    file: File,
    /// `None` for a pipe or a device, which is written to directly.
    staged: Option<Staged>,
}

/// A file beside its target, removed unless it is moved there.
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
    /// Follows links, and keeps the permissions of the file that it replaces.
    pub fn open(path: &Path) -> io::Result<Self> {
        Self::open_with(path, create_to_replace)
    }

    /// Follows links, and makes a file that only its owner can read.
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

    /// Writes all of `content`, and finishes.
    pub fn finish_with(mut self, content: &[u8]) -> io::Result<()> {
        self.write_all(content)?;
        self.finish()
    }

    /// Gives the file its name.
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

/// Where Windows cannot replace an open file in one step, it can still move that file away.
#[cfg(windows)]
pub(crate) fn replace(new: &Path, target: &Path) -> io::Result<()> {
    let is_writable =
        || fs::metadata(target).is_ok_and(|old| old.is_file() && !old.permissions().readonly());
    let refusal = match fs::rename(new, target) {
        Err(fault) if fault.kind() == io::ErrorKind::PermissionDenied && is_writable() => fault,
        outcome => return outcome,
    };
    let aside = target.with_file_name(format!(".{:016x}.old", super::random()));
    fs::rename(target, &aside).map_err(|_| refusal)?;
    let outcome = fs::rename(new, target);
    if outcome.is_ok() {
        let _ = fs::remove_file(&aside);
    } else {
        let _ = fs::rename(&aside, target);
    }
    outcome
}

/// Whether something other than a file is there, such as a pipe or a device.
pub(crate) fn is_special(path: &Path) -> io::Result<bool> {
    match fs::metadata(path) {
        Ok(metadata) => Ok(!metadata.is_file()),
        Err(fault) if fault.kind() == io::ErrorKind::NotFound => Ok(false),
        Err(fault) => Err(fault),
    }
}

/// Makes a new file with the permissions of `target`, if that is there.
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

/// Unlike `canonicalize`, this follows a link to a file that is not there yet.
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

/// As far as the process and the file system allow. What cannot be set stays private.
#[cfg(unix)]
fn copy_owner_and_mode(file: &File, old: &Metadata) {
    use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
    let has_group = fchown(file, None, Some(old.gid())).is_ok();
    let _ = fchown(file, Some(old.uid()), None);
    // New content does not inherit set-user-ID, and another group does not inherit access.
    let kept = if has_group { 0o777 } else { 0o707 };
    let _ = file.set_permissions(fs::Permissions::from_mode(old.mode() & kept));
}

#[cfg(not(unix))]
fn copy_owner_and_mode(_: &File, _: &Metadata) {}
