//! Counts finished write requests, such as POSTs. The count stops a GET from sharing the response of an
//! identical GET that started before the latest write finished.

use std::sync::atomic::{AtomicU64, Ordering};

/// The number of finished write requests. One counter covers all URLs, since a write may change any response.
#[derive(Default)]
pub(crate) struct Writes(AtomicU64);

/// A guard that counts a write request when dropped. Even a cancelled write counts, since the server may
/// still carry it out.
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
