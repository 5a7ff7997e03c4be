//! Bounding how many threads use the folder at once, and so how many files are open.

use std::io;
use std::sync::{Condvar, Mutex, PoisonError};
use std::time::Duration;

use crate::lock;

/// How long a thread waits while no turn at all comes back, as in a child that was forked during one.
const MAX_STANDSTILL: Duration = Duration::from_secs(10);

/// Threads wait for these, not futures, since a future that has its turn may not be polled.
pub(super) struct Turns {
    counts: Mutex<Counts>,
    freed: Condvar,
    max_standstill: Duration,
}

struct Counts {
    free: usize,
    ended: u64,
}

pub(super) struct Turn<'a>(&'a Turns);

impl Turns {
    pub(super) fn new(count: usize) -> Self {
        let counts = Mutex::new(Counts { free: count, ended: 0 });
        Self { counts, freed: Condvar::new(), max_standstill: MAX_STANDSTILL }
    }

    /// Waits for as long as the queue moves.
    pub(super) fn take(&self) -> io::Result<Turn<'_>> {
        let mut counts = lock(&self.counts);
        while counts.free == 0 {
            let ended_before = counts.ended;
            let are_all_taken = |counts: &mut Counts| counts.free == 0;
            let waited = self.freed.wait_timeout_while(counts, self.max_standstill, are_all_taken);
            (counts, _) = waited.unwrap_or_else(PoisonError::into_inner);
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
    use std::thread;

    use super::*;

    #[test]
    fn a_queue_that_moves_is_waited_for_however_long_it_is() {
        let turns = Turns { max_standstill: Duration::from_secs(3), ..Turns::new(1) };
        thread::scope(|scope| {
            for _ in 0..40 {
                scope.spawn(|| {
                    let _turn = turns.take().unwrap();
                    thread::sleep(Duration::from_millis(100));
                });
            }
        });
    }

    #[test]
    fn a_turn_that_never_comes_back_fails_the_wait() {
        let turns = Turns { max_standstill: Duration::from_millis(10), ..Turns::new(1) };
        let _kept = turns.take().unwrap();
        assert_eq!(turns.take().err().map(|error| error.kind()), Some(io::ErrorKind::TimedOut));
    }
}
