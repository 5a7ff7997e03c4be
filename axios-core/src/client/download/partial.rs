//! What is on disk of a download that is not yet whole. Everything here blocks.
//!
//! `NAME.part.json` is the record, which says what the bytes in `NAME.ID.part` are. Each new start
//! has a new ID, so no kill and no second process can put one version's bytes under another's
//! record. Two that continue the same file write the same bytes to the same offsets.

use std::ffi::OsString;
use std::fs::{self, File, OpenOptions};
use std::io::{self, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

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
}

impl Record {
    pub(super) fn new(url: String, answered_by: String, version: Version) -> Self {
        Self { id: platform::random(), url, answered_by, version }
    }

    fn read(target: &Path) -> Option<Self> {
        let json = fs::read(record_path(target)).ok()?;
        let stored: Value = serde_json::from_slice(&json).ok()?;
        if stored["format"] != FORMAT {
            return None;
        }
        let text = |key: &str| stored[key].as_str().map(str::to_owned);
        let validator = text("validator").filter(|text| http::HeaderValue::try_from(text).is_ok());
        Some(Self {
            id: u64::from_str_radix(&text("id")?, 16).ok()?,
            url: text("url")?,
            answered_by: text("answeredBy")?,
            version: Version {
                validator,
                length: stored["length"].as_u64(),
                coding: text("coding")?,
            },
        })
    }

    fn write(&self, target: &Path) -> io::Result<()> {
        let Version { validator, length, coding } = &self.version;
        let stored = json!({
            "format": FORMAT,
            "id": format!("{:016x}", self.id),
            "url": self.url,
            "answeredBy": self.answered_by,
            "validator": validator,
            "length": length,
            "coding": coding,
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

pub(super) struct Partial {
    file: File,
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
    /// What an earlier run left, unless it cannot be read or is of another URL.
    pub(super) fn find(target: &Path, url: &str) -> Option<Self> {
        let record = Record::read(target)?;
        if record.url != url {
            return None;
        }
        let data = record.data_path(target);
        if !fs::symlink_metadata(&data).ok()?.is_file() {
            return None;
        }
        let mut file = OpenOptions::new().write(true).open(&data).ok()?;
        let size = file.seek(SeekFrom::End(0)).ok()?;
        let files = Files { target: target.to_owned(), data, is_kept: true };
        Some(Self { file, size, record, files })
    }

    /// Starts at the first byte, in place of whatever was there.
    pub(super) fn start(target: &Path, record: Record) -> io::Result<Self> {
        if let Some(old) = Record::read(target) {
            let _ = fs::remove_file(old.data_path(target));
        }
        let data = record.data_path(target);
        let mut files = Files { target: target.to_owned(), data, is_kept: false };
        // Even if nothing can be resumed, so that the next run clears up after a kill.
        record.write(target)?;
        let file = create_to_replace(&files.data, target)?;
        files.is_kept = record.version.validator.is_some();
        Ok(Self { file, size: 0, record, files })
    }

    pub(super) fn append(mut self, bytes: &[u8]) -> io::Result<Self> {
        self.file.write_all(bytes)?;
        self.size += bytes.len() as u64;
        Ok(self)
    }

    pub(super) fn forget_length(mut self) -> io::Result<Self> {
        self.record.version.length = None;
        self.record.write(&self.files.target)?;
        Ok(self)
    }

    pub(super) fn path(&self) -> &Path {
        &self.files.data
    }

    /// Has the files removed when this is dropped.
    pub(super) fn disown(&mut self) {
        self.files.is_kept = false;
    }

    /// Gives the file its name.
    pub(super) fn finish(self) -> io::Result<u64> {
        let Self { file, size, mut files, .. } = self;
        file.sync_all()?;
        drop(file);
        platform::replace(&files.data, &files.target)?;
        files.is_kept = false;
        Ok(size)
    }
}
