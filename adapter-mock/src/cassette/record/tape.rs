//! Keeps the HAR file up to date during a recording, writing only the part that has changed.
//!
//! A request's entry is appended when its response ends or it fails. Whenever no request is in flight, the
//! entries are sorted by when their requests started. If the process is killed during a write, the file is
//! truncated but can still be loaded.

use std::fs::File;
use std::io::{self, Seek, SeekFrom, Write};
use std::path::Path;

use axios_core::__private::Destination;

use super::known_secrets::KnownSecrets;
use super::write;
use crate::cassette::entry::{Entry, OWN_END};

const SEPARATOR: &str = ",\n";

#[derive(Default)]
pub(super) struct Tape {
    /// The entries in file order, each with its serialized JSON.
    entries: Vec<(Entry, String)>,
    known_secrets: KnownSecrets,
    /// How many entries at the start of the list are known to be sorted.
    sorted: usize,
    /// The file offset at which each entry ends. The list stops before the first entry that needs to be
    /// written or rewritten.
    ends: Vec<u64>,
    file_length: u64,
}

impl Tape {
    /// Appends an entry. Secrets that were first identified in this entry are also redacted from the
    /// earlier ones.
    pub(super) fn add(&mut self, mut entry: Entry, found: KnownSecrets) {
        let new = self.known_secrets.merge(found);
        for (index, (earlier, text)) in self.entries.iter_mut().enumerate() {
            if new.redact_entry(earlier) {
                *text = write::entry(earlier);
                self.ends.truncate(index);
            }
        }
        self.known_secrets.redact_entry(&mut entry);
        let text = write::entry(&entry);
        self.entries.push((entry, text));
    }

    pub(super) fn len(&self) -> usize {
        self.entries.len()
    }

    /// Sorts the entries by when their requests started. Call only when no request is in flight, so that no
    /// entry is missing and each entry's `number` is its final index.
    pub(super) fn sort(&mut self) {
        let is_out_of_order = |index: &usize| self.entries[*index].0.number != *index;
        if let Some(first) = (self.sorted..self.len()).find(is_out_of_order) {
            self.entries[first..].sort_by_key(|(entry, _)| entry.number);
            self.ends.truncate(first);
        }
        self.sorted = self.len();
    }

    pub(super) fn save(&mut self, path: &Path) -> io::Result<()> {
        let is_unmodified =
            path.metadata().is_ok_and(|it| it.is_file() && it.len() == self.file_length);
        if !is_unmodified {
            self.ends.clear();
        }
        let kept = self.ends.last().copied().unwrap_or(0);
        let mut rest = if kept == 0 { write::start() } else { String::new() };
        for (index, (_, text)) in self.entries.iter().enumerate().skip(self.ends.len()) {
            rest.extend([if index == 0 { "" } else { SEPARATOR }, text]);
            self.ends.push(kept + rest.len() as u64);
        }
        rest.push_str(OWN_END);
        self.file_length = kept + rest.len() as u64;
        replace_from(path, kept, rest.as_bytes()).inspect_err(|_| self.ends.clear())
    }
}

fn replace_from(path: &Path, start: u64, bytes: &[u8]) -> io::Result<()> {
    if start == 0 {
        return Destination::open(path)?.finish_with(bytes);
    }
    let mut file = File::options().write(true).open(path)?;
    file.set_len(start)?;
    file.seek(SeekFrom::Start(start))?;
    file.write_all(bytes)
}
