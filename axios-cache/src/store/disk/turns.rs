//! Bounding how many threads use the folder at once, and so how many files are open.

use std::io;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use crate::lock;

/// How long a thread waits while no turn at all comes back, as in a child that was forked during one.
const MAX_STANDSTILL: Duration = Duration::from_secs(10);

/// Threads wait for these, not futures, since a future that has its turn may not be polled.
pub(super) struct Turns {
    counts: Mutex<Counts>,
    freed: Condvar,
}

struct Counts {
    free: usize,
    ended: u64,
}

pub(super) struct Turn<'a>(&'a Turns);

impl Turns {
    pub(super) fn new(count: usize) -> Self {
        let counts = Mutex::new(Counts { free: count, ended: 0 });
        Self { counts, freed: Condvar::new() }
    }

    /// Waits for as long as the queue moves.
    pub(super) fn take(&self) -> io::Result<Turn<'_>> {
        self.take_with(|counts| {
            let are_all_taken = |counts: &mut Counts| counts.free == 0;
            let waited = self.freed.wait_timeout_while(counts, MAX_STANDSTILL, are_all_taken);
            waited.unwrap_or_else(PoisonError::into_inner).0
        })
    }

    fn take_with(
        &self,
        wait: impl Fn(MutexGuard<'_, Counts>) -> MutexGuard<'_, Counts>,
    ) -> io::Result<Turn<'_>> {
        let mut counts = lock(&self.counts);
        while counts.free == 0 {
            let ended_before = counts.ended;
            counts = wait(counts);
            if counts.ended == ended_before {
                return Err(io::ErrorKind::TimedOut.into());
            }
        }
        counts.free -= 1;
        Ok(Turn(self))
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut counts = lock(&self.0.counts);
        counts.free += 1;
        counts.ended += 1;
        drop(counts);
        self.0.freed.notify_one();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_queue_that_moves_is_waited_for_however_long_it_is() {
        let turns = Turns::new(0);
        let turn = turns.take_with(|mut counts| {
            counts.ended += 1;
            counts.free = usize::from(counts.ended == 40);
            counts
        });
        assert!(turn.is_ok());
    }

    #[test]
    fn a_turn_that_never_comes_back_fails_the_wait() {
        let error = Turns::new(0).take_with(|counts| counts).err().unwrap();
        assert_eq!(error.kind(), io::ErrorKind::TimedOut);
    }
}
