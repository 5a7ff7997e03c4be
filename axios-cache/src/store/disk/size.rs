//! The `size` file, which records the total disk usage of the stored values. All functions in this module
//! block.

use std::fs::File;
use std::io::{self, Read, Seek, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Duration;

use fs4::fs_std::FileExt;

/// How many times to retry, a millisecond apart, when another process holds the size file's lock.
const LOCK_TRIES: u32 = 100;

pub(super) struct SizeFile {
    path: PathBuf,
    /// True if the last wait for the lock timed out, as when the process that holds it is suspended. The
    /// next writer then tries only once.
    is_lock_stuck: AtomicBool,
}

/// The open `size` file, locked if possible. It is used even if locking fails, which only makes the recorded
/// size less accurate.
pub(super) struct Size {
    file: File,
    text: Vec<u8>,
}

impl SizeFile {
    pub(super) fn new(path: PathBuf) -> Self {
        Self { path, is_lock_stuck: false.into() }
    }

    pub(super) fn open(&self) -> io::Result<Size> {
        let mut file =
            File::options().read(true).write(true).create(true).truncate(false).open(&self.path)?;
        let mut tries_left =
            if self.is_lock_stuck.load(Ordering::Relaxed) { 0 } else { LOCK_TRIES };
        let is_held_by_other = || matches!(FileExt::try_lock_exclusive(&file), Ok(false));
        let mut is_held = is_held_by_other();
        while is_held && tries_left > 0 {
            thread::sleep(Duration::from_millis(1));
            tries_left -= 1;
            is_held = is_held_by_other();
        }
        self.is_lock_stuck.store(is_held, Ordering::Relaxed);
        let mut text = Vec::new();
        file.read_to_end(&mut text)?;
        Ok(Size { file, text })
    }
}

impl Size {
    pub(super) fn get(&self) -> Option<u64> {
        str::from_utf8(&self.text).ok()?.parse().ok()
    }

    pub(super) fn set(&mut self, size: u64) -> io::Result<()> {
        let text = format!("{size:020}");
        self.file.rewind()?;
        self.file.write_all(text.as_bytes())?;
        if self.text.len() > text.len() {
            self.file.set_len(text.len() as u64)?;
        }
        Ok(())
    }
}
