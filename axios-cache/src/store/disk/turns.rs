//! Bounding how many threads use the folder at once, and so how many files are open.

use std::io;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use crate::lock;

/// A turn may never come back, as in a child that was forked during one.
const MAX_WAIT: Duration = Duration::from_secs(10);

/// Threads wait for these, not futures, since a future that has its turn may not be polled.
pub(super) struct Turns {
    free: Mutex<usize>,
    freed: Condvar,
}

pub(super) struct Turn<'a>(&'a Turns);

impl Turns {
    pub(super) fn new(count: usize) -> Self {
        Self { free: Mutex::new(count), freed: Condvar::new() }
    }

    pub(super) fn take(&self) -> io::Result<Turn<'_>> {
        let waited = self.freed.wait_timeout_while(lock(&self.free), MAX_WAIT, |free| *free == 0);
        let (mut free, _) = waited.unwrap_or_else(PoisonError::into_inner);
        *free = free.checked_sub(1).ok_or(io::ErrorKind::TimedOut)?;
        Ok(Turn(self))
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        *lock(&self.0.free) += 1;
        self.0.freed.notify_one();
    }
}
