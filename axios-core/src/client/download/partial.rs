//! The files of an incomplete download. All file operations in this module block.
//!
//! `NAME.ID.part` holds the bytes, and `NAME.part.json` holds their metadata (a `Record`). Each start from
//! byte 0 uses a new ID, so neither a crash nor a second process can pair one version's bytes with another
//! version's metadata.
//!
//! A download locks its data file. A concurrent download to the same path leaves that file and its metadata
//! alone, and writes a separate data file. That one has no metadata, so a later download cannot resume from
//! it.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use fs4::fs_std::FileExt;
use serde_json::{Value, json};

use super::version::Version;
use crate::platform::{self, Destination, create_to_replace};

const FORMAT: u64 = 1;

/// Returns a hash to store in place of a URL, which may contain a secret. The hash is written to disk, so it
/// uses FNV-1a, whose output never changes between builds.
pub(super) fn fingerprint(text: &[u8]) -> String {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    format!("{:016x}", text.iter().fold(0xcbf2_9ce4_8422_2325, step))
}

pub(super) struct Record {
    id: u64,
    /// A hash of the requested URL.
    pub(super) url: String,
    /// A hash of the final URL's path, after redirects. It is stored because an `ETag` or `Last-Modified` can
    /// only be compared for the same resource. The host and query are left out, since they change for mirrors
    /// and signed URLs.
    pub(super) final_path: String,
    pub(super) version: Version,
    /// Hashes of the [credentials](super::user::User) that started the download, and of the latest ones used.
    pub(super) users: Vec<String>,
}

impl Record {
    pub(super) fn new(url: String, final_path: String, version: Version, user: String) -> Self {
        Self { id: platform::random(), url, final_path, version, users: vec![user] }
    }

    fn read(target: &Path) -> Option<Self> {
        let json = fs::read(record_path(target)).ok()?;
        let stored: Value = serde_json::from_slice(&json).ok()?;
        if stored["format"] != FORMAT {
            return None;
        }
        let text = |key: &str| stored[key].as_str().map(str::to_owned);
        let validator = text("validator").filter(|text| http::HeaderValue::try_from(text).is_ok());
        let users = match &stored["users"] {
            Value::Null => vec![String::new()],
            listed => serde_json::from_value(listed.clone()).ok()?,
        };
        Some(Self {
            users,
            id: u64::from_str_radix(&text("id")?, 16).ok()?,
            url: text("url")?,
            final_path: text("answeredBy")?,
            version: Version {
                validator,
                etag: text("etag"),
                last_modified: text("lastModified"),
                length: stored["length"].as_u64(),
                coding: text("coding")?,
            },
        })
    }

    fn write(&self, target: &Path) -> io::Result<()> {
        let Version { validator, etag, last_modified, length, coding } = &self.version;
        let stored = json!({
            "format": FORMAT,
            "id": format!("{:016x}", self.id),
            "url": self.url,
            "answeredBy": self.final_path,
            "validator": validator,
            "etag": etag,
            "lastModified": last_modified,
            "length": length,
            "coding": coding,
            "users": self.users,
        });
        let file = Destination::open(&record_path(target))?;
        file.finish_with(format!("{stored:#}\n").as_bytes())
    }

    fn data_path(&self, target: &Path) -> PathBuf {
        sibling_path(target, &format!(".{:016x}.part", self.id))
    }
}

fn record_path(target: &Path) -> PathBuf {
    sibling_path(target, ".part.json")
}

fn sibling_path(target: &Path, suffix: &str) -> PathBuf {
    // File systems limit a name to 255 bytes, and the suffix needs some of them.
    const MAX_FILE_NAME_BYTES: usize = 230;
    let name = target.file_name().unwrap_or_default();
    let mut name: OsString = match name.len() {
        0..=MAX_FILE_NAME_BYTES => name.into(),
        _ => fingerprint(name.as_encoded_bytes()).into(),
    };
    name.push(suffix);
    target.with_file_name(name)
}

/// A file that this download has locked exclusively. If locking is unsupported, exclusive use is assumed.
struct Locked(File);

impl Locked {
    fn new(file: File) -> Option<Self> {
        FileExt::try_lock_exclusive(&file).unwrap_or(true).then(|| Self(file))
    }
}

/// Unlocks explicitly. Closing the file would not release the lock while a child process that is being
/// spawned still has a copy of the descriptor.
impl Drop for Locked {
    fn drop(&mut self) {
        let _ = FileExt::unlock(&self.0);
    }
}

pub(super) struct Partial {
    file: Locked,
    has_record: bool,
    pub(super) size: u64,
    pub(super) record: Record,
    files: Files,
}

/// A guard that deletes the data file and its metadata file on drop, unless a later download can resume from
/// them.
struct Files {
    target: PathBuf,
    data: PathBuf,
    keep_on_drop: bool,
}

impl Drop for Files {
    fn drop(&mut self) {
        if self.keep_on_drop {
            return;
        }
        let _ = fs::remove_file(&self.data);
        if let Some(record) = Record::read(&self.target)
            && record.data_path(&self.target) == self.data
        {
            let _ = fs::remove_file(record_path(&self.target));
        }
    }
}

impl Partial {
    /// Opens the partial download that an earlier download to `target` left on disk. Returns `None` if it is
    /// unreadable, is for another URL or is in use.
    pub(super) fn find(target: &Path, url: &str) -> Option<Self> {
        let record = Record::read(target)?;
        if record.url != url {
            return None;
        }
        let data = record.data_path(target);
        if !fs::symlink_metadata(&data).ok()?.is_file() {
            return None;
        }
        let mut file = Locked::new(OpenOptions::new().write(true).open(&data).ok()?)?;
        let size = file.0.seek(SeekFrom::End(0)).ok()?;
        let files = Files { target: target.to_owned(), data, keep_on_drop: true };
        Some(Self { file, has_record: true, size, record, files })
    }

    /// Starts a new partial file at byte 0, replacing any earlier one that is not in use.
    pub(super) fn start(target: &Path, record: Record) -> io::Result<Self> {
        let old_data = Record::read(target).map(|old| old.data_path(target));
        let is_in_use = |data: &Path| {
            data.is_file() && File::open(data).is_ok_and(|file| Locked::new(file).is_none())
        };
        let has_record = !old_data.as_deref().is_some_and(is_in_use);
        let data = record.data_path(target);
        let mut files = Files { target: target.to_owned(), data, keep_on_drop: false };
        if has_record {
            if let Some(old_data) = old_data {
                let _ = fs::remove_file(old_data);
            }
            // Write the metadata file even if the download cannot be resumed, so that the next download to
            // this path can delete the data file if this process is killed.
            record.write(target)?;
        }
        let file = create_to_replace(&files.data, target)?;
        let _ = FileExt::try_lock_exclusive(&file);
        files.keep_on_drop = has_record && record.version.validator.is_some();
        Ok(Self { file: Locked(file), has_record, size: 0, record, files })
    }

    pub(super) fn append(mut self, bytes: &[u8]) -> io::Result<Self> {
        self.file.0.write_all(bytes)?;
        self.size += bytes.len() as u64;
        Ok(self)
    }

    pub(super) fn save_record(self) -> io::Result<Self> {
        if self.has_record {
            self.record.write(&self.files.target)?;
        }
        Ok(self)
    }

    /// Returns the data file's path, for reading. On Windows, unlocks the file first, since the lock would
    /// block our own reader too.
    pub(super) fn path_to_read(&self) -> &Path {
        if cfg!(windows) {
            let _ = FileExt::unlock(&self.file.0);
        }
        &self.files.data
    }

    /// Marks the data file and its metadata file to be deleted when this value is dropped.
    pub(super) fn delete_on_drop(&mut self) {
        self.files.keep_on_drop = false;
    }

    /// Syncs the data file, renames it to the target path, and returns its size.
    pub(super) fn finish(self) -> io::Result<u64> {
        let Self { file, size, mut files, .. } = self;
        file.0.sync_all()?;
        drop(file);
        platform::replace(&files.data, &files.target)?;
        files.keep_on_drop = false;
        Ok(size)
    }
}
