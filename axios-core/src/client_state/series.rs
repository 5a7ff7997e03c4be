//! Requests that the user sees as one call.

use std::sync::Arc;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};

/// A call with its interceptors' resends, or the requests of a download, an event stream or a list
/// of pages. Their configs point here for as long as it is held.
pub(crate) struct Series {
    /// A later request of the series is not a later call.
    pub(crate) order: u64,
    pub(crate) sends: SendCount,
}

impl Series {
    pub(crate) fn new(order: u64) -> Arc<Self> {
        Arc::new(Self { order, sends: SendCount::default() })
    }
}

/// The number of a call that begins now.
pub(crate) fn next_order() -> u64 {
    static BEGUN: AtomicU64 = AtomicU64::new(0);
    BEGUN.fetch_add(1, Ordering::Relaxed)
}

/// How many requests have, or may have, reached a server.
#[derive(Default)]
pub(crate) struct SendCount(AtomicU32);

impl SendCount {
    pub(crate) fn get(&self) -> u32 {
        self.0.load(Ordering::Relaxed)
    }

    pub(crate) fn add(&self, change: i32) {
        self.0.fetch_add(change.cast_unsigned(), Ordering::Relaxed);
    }
}
