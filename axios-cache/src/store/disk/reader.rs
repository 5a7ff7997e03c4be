//! Streams large values from disk, with a limit on open files. All functions in this module block.
//!
//! A value's file stays open while it is read, since it may be replaced or evicted meanwhile.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::sync::{Arc, Mutex, Weak};

use axios_core::Bytes;

use super::file::{BATCH_SIZE, LargeFile};
use crate::lock;

const MAX_OPEN_FILES: usize = 128;
/// When `MAX_OPEN_FILES` are open, a value up to this size is read into memory, and a larger one is a cache
/// miss.
const MAX_IN_MEMORY: u64 = 4 << 20;

/// A value's key, length and checksum. Readers of the same value share one open file.
type Identity = (String, u64, u32);

#[derive(Default)]
pub(super) struct OpenFiles(Mutex<HashMap<Identity, Weak<Mutex<File>>>>);

pub(super) enum Value {
    InMemory(Vec<u8>),
    OnDisk(Reader),
}

impl OpenFiles {
    pub(super) fn read(&self, key: &str, large: LargeFile) -> io::Result<Option<Value>> {
        let LargeFile { file, length, checksum } = large;
        let file = Arc::new(Mutex::new(file));
        match self.share((key.to_owned(), length, checksum), &file) {
            Some(file) => Ok(Some(Value::OnDisk(Reader { file, position: 0, length }))),
            None if length > MAX_IN_MEMORY => Ok(None),
            None => Ok(Some(Value::InMemory(read_at(&file, 0, length)?))),
        }
    }

    fn share(&self, identity: Identity, file: &Arc<Mutex<File>>) -> Option<Arc<Mutex<File>>> {
        let mut open = lock(&self.0);
        if let Some(shared) = open.get(&identity).and_then(Weak::upgrade) {
            return Some(shared);
        }
        open.retain(|_, file| file.strong_count() > 0);
        if open.len() == MAX_OPEN_FILES {
            return None;
        }
        open.insert(identity, Arc::downgrade(file));
        Some(file.clone())
    }
}

pub(super) struct Reader {
    file: Arc<Mutex<File>>,
    position: u64,
    length: u64,
}

impl Reader {
    pub(super) fn next_batch(mut self) -> axios_core::Result<Option<(Bytes, Self)>> {
        let size = (self.length - self.position).min(BATCH_SIZE as u64);
        if size == 0 {
            return Ok(None);
        }
        let batch = read_at(&self.file, self.position, size)?;
        self.position += size;
        Ok(Some((batch.into(), self)))
    }
}

fn read_at(file: &Mutex<File>, position: u64, size: u64) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; size as usize];
    let mut file = lock(file);
    file.seek(SeekFrom::Start(position))?;
    file.read_exact(&mut bytes)?;
    Ok(bytes)
}
