//! What is on disk of a download that is not yet whole. Everything here blocks.
//!
//! `NAME.part.json` is the record, which says what the bytes in `NAME.ID.part` are. Each new start
//! has a new ID, so no kill and no second process can put one version's bytes under another's
//! record. A download locks its bytes, and a second one for the same path leaves them and their record
//! alone. It fetches a file of its own, which no later run can continue.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use fs4::fs_std::FileExt;
use serde_json::{Value, json};

use super::version::Version;
use crate::platform::{self, Destination, create_to_replace};

const FORMAT: u64 = 1;

/// Stands for a URL, which may hold a secret. It is FNV-1a, since it is stored.
pub(super) fn fingerprint(text: &[u8]) -> String {
    let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    format!("{:016x}", text.iter().fold(0xcbf2_9ce4_8422_2325, step))
}

pub(super) struct Record {
    id: u64,
    /// The fingerprints of the URL that was asked for, and of the path that answered. A validator
    /// says nothing across resources, but a signed URL's query and a mirror's host may change.
    pub(super) url: String,
    pub(super) answered_by: String,
    pub(super) version: Version,
    /// The [credentials](super::user::User) with which it began, and the newest since.
    pub(super) users: Vec<String>,
}

impl Record {
    pub(super) fn new(url: String, answered_by: String, version: Version, user: String) -> Self {
        Self { id: platform::random(), url, answered_by, version, users: vec![user] }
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
            answered_by: text("answeredBy")?,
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
            "answeredBy": self.answered_by,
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
        beside(target, &format!(".{:016x}.part", self.id))
    }
}

fn record_path(target: &Path) -> PathBuf {
    beside(target, ".part.json")
}

fn beside(target: &Path, suffix: &str) -> PathBuf {
    // File systems allow 255 bytes.
    const MAX_FILE_NAME_BYTES: usize = 230;
    let name = target.file_name().unwrap_or_default();
    let mut name: OsString = match name.len() {
        0..=MAX_FILE_NAME_BYTES => name.into(),
        _ => fingerprint(name.as_encoded_bytes()).into(),
    };
    name.push(suffix);
    target.with_file_name(name)
}

/// A file that this download alone uses. Where there are no locks, that is taken on trust.
struct Locked(File);

impl Locked {
    fn new(file: File) -> Option<Self> {
        FileExt::try_lock_exclusive(&file).unwrap_or(true).then(|| Self(file))
    }
}

/// Closing is not enough while a child that is being started has a copy of the descriptor.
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

/// Removes the files when it is dropped, unless a later run can use them.
struct Files {
    target: PathBuf,
    data: PathBuf,
    is_kept: bool,
}

impl Drop for Files {
    fn drop(&mut self) {
        if self.is_kept {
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
    /// What an earlier run left, unless it cannot be read, is of another URL or is in use.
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
        let files = Files { target: target.to_owned(), data, is_kept: true };
        Some(Self { file, has_record: true, size, record, files })
    }

    /// Starts at the first byte, in place of whatever was there.
    pub(super) fn start(target: &Path, record: Record) -> io::Result<Self> {
        let old_data = Record::read(target).map(|old| old.data_path(target));
        let is_in_use = |data: &Path| {
            data.is_file() && File::open(data).is_ok_and(|file| Locked::new(file).is_none())
        };
        let has_record = !old_data.as_deref().is_some_and(is_in_use);
        let data = record.data_path(target);
        let mut files = Files { target: target.to_owned(), data, is_kept: false };
        if has_record {
            if let Some(old_data) = old_data {
                let _ = fs::remove_file(old_data);
            }
            // Even if nothing can be resumed, so that the next run clears up after a kill.
            record.write(target)?;
        }
        let file = create_to_replace(&files.data, target)?;
        let _ = FileExt::try_lock_exclusive(&file);
        files.is_kept = has_record && record.version.validator.is_some();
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

    /// Where the bytes can be read. On Windows the lock would keep that reader out too.
    pub(super) fn path_to_read(&self) -> &Path {
        if cfg!(windows) {
            let _ = FileExt::unlock(&self.file.0);
        }
        &self.files.data
    }

    /// Has the files removed when this is dropped.
    pub(super) fn disown(&mut self) {
        self.files.is_kept = false;
    }

    /// Gives the file its name.
    pub(super) fn finish(self) -> io::Result<u64> {
        let Self { file, size, mut files, .. } = self;
        file.0.sync_all()?;
        drop(file);
        platform::replace(&files.data, &files.target)?;
        files.is_kept = false;
        Ok(size)
    }
}
