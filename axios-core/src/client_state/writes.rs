//! Counting writes, so that a read that begins after one shares none from before it.

use std::sync::atomic::{AtomicU64, Ordering};

/// A write may change the answer of any URL, so there is one count for all.
#[derive(Default)]
pub(crate) struct Writes(AtomicU64);

/// Counts a write however it ends, since the server may carry out one that is dropped.
pub(crate) struct Write<'a>(&'a Writes);

impl Writes {
    pub(crate) fn ended(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }

    pub(crate) fn begin(&self) -> Write<'_> {
        Write(self)
    }
}

impl Drop for Write<'_> {
    fn drop(&mut self) {
        self.0.0.fetch_add(1, Ordering::Relaxed);
    }
}
