//! A blocking semaphore. It limits how many threads use the cache folder at once, and so how many files are
//! open.

use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::lock;

/// How long a thread waits for the semaphore before it fails, if no other thread releases it in that time.
/// That happens in a child process that was forked while another thread held the semaphore.
const STALL_TIMEOUT: Duration = Duration::from_secs(10);

/// A semaphore that blocks threads. An async one could stall: it can grant a permit to a future that is never
/// polled again, and so never releases the permit.
pub(super) struct Semaphore {
    counts: Mutex<Counts>,
    freed: Condvar,
}

struct Counts {
    free: usize,
    released: u64,
}

pub(super) struct Permit<'a>(&'a Semaphore);

impl Semaphore {
    pub(super) fn new(count: usize) -> Self {
        let counts = Mutex::new(Counts { free: count, released: 0 });
        Self { counts, freed: Condvar::new() }
    }

    /// Waits for a permit. Times out only if no permit is released for `STALL_TIMEOUT`.
    pub(super) fn acquire(&self) -> io::Result<Permit<'_>> {
        self.acquire_with(|counts| {
            let are_all_taken = |counts: &mut Counts| counts.free == 0;
            let waited = self.freed.wait_timeout_while(counts, STALL_TIMEOUT, are_all_taken);
            waited.unwrap_or_else(PoisonError::into_inner).0
        })
    }

    fn acquire_with(
        &self,
        wait: impl Fn(MutexGuard<'_, Counts>) -> MutexGuard<'_, Counts>,
    ) -> io::Result<Permit<'_>> {
        let mut counts = lock(&self.counts);
        while counts.free == 0 {
            let released_before = counts.released;
            counts = wait(counts);
            if counts.released == released_before {
                return Err(io::ErrorKind::TimedOut.into());
            }
        }
        counts.free -= 1;
        Ok(Permit(self))
    }
}

impl Drop for Permit<'_> {
    fn drop(&mut self) {
        let mut counts = lock(&self.0.counts);
        counts.free += 1;
        counts.released += 1;
        drop(counts);
        self.0.freed.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_continues_while_permits_are_being_released() {
        let semaphore = Semaphore::new(0);
        let permit = semaphore.acquire_with(|mut counts| {
            counts.released += 1;
            counts.free = usize::from(counts.released == 40);
            counts
        });
        assert!(permit.is_ok());
    }

    #[test]
    fn the_wait_times_out_if_no_permit_is_released() {
        let error = Semaphore::new(0).acquire_with(|counts| counts).err().unwrap();
        assert_eq!(error.kind(), io::ErrorKind::TimedOut);
    }
}
