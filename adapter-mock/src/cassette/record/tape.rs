//! Keeping the file in step with the recording, by writing only what has changed.
//!
//! An exchange is added as it ends. Whenever none is under way, the entries are put in the order in
//! which they began. A kill in the middle of a write leaves a file that stops short, which still loads.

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
    /// As in the file, each with its text.
    entries: Vec<(Entry, String)>,
    known_secrets: KnownSecrets,
    /// How many of the first entries are known to be in order.
    sorted: usize,
    /// Where each entry ends in the file, for those that it has as they now are.
    ends: Vec<u64>,
    file_length: u64,
}

impl Tape {
    /// A secret that only now shows itself as one is removed from the earlier entries too.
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

    /// For when no exchange is under way, so that each entry's number is its index.
    pub(super) fn sort(&mut self) {
        let is_astray = |index: &usize| self.entries[*index].0.number != *index;
        if let Some(first) = (self.sorted..self.len()).find(is_astray) {
            self.entries[first..].sort_by_key(|(entry, _)| entry.number);
            self.ends.truncate(first);
        }
        self.sorted = self.len();
    }

    pub(super) fn save(&mut self, path: &Path) -> io::Result<()> {
        let is_as_left =
            path.metadata().is_ok_and(|it| it.is_file() && it.len() == self.file_length);
        if !is_as_left {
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
