//! Keeping a read that began after a write from sharing one that began before it.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::atomic::{AtomicU32, Ordering};

use http::Uri;

/// How many writes have ended, by a hash of their path. A collision only makes two reads share less.
#[derive(Default)]
pub(super) struct Writes([AtomicU32; 32]);

/// Counts a write however it ends, since the server may carry out one that is dropped.
pub(super) struct Write<'a>(&'a AtomicU32);

impl Writes {
    pub(super) fn ended(&self, url: &Uri) -> u32 {
        self.count(url).load(Ordering::Relaxed)
    }

    pub(super) fn begin(&self, url: &Uri) -> Write<'_> {
        Write(self.count(url))
    }

    fn count(&self, url: &Uri) -> &AtomicU32 {
        let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(url.path());
        &self.0[hash as usize % self.0.len()]
    }
}

impl Drop for Write<'_> {
    fn drop(&mut self) {
        self.0.fetch_add(1, Ordering::Relaxed);
    }
}
