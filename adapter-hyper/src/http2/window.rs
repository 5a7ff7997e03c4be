//! How much of a response may be on its way.
//!
//! A stream gets at most one window each round trip, so a long path needs a large one. But a
//! stream that nobody reads holds a window in memory, so it grows only when it is the limit.
//!
//! h2 has one size for all of a connection's streams, and making it smaller can stall one that is
//! open. So a connection whose window has grown carries fewer streams.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::task::Context;
use std::time::{Duration, Instant};

use axios_core::__private::clock;
use futures_util::task::AtomicWaker;

use crate::settings::Settings;

/// It has room for every stream's window, so that unread streams cannot starve the others.
pub(super) const CONNECTION_WINDOW: u32 = 1 << 30;

/// The window of each stream on one connection.
pub(super) struct Window {
    size: AtomicU32,
    announced: AtomicU32,
    initial_size: u32,
    max_size: u32,
    driver: AtomicWaker,
}

impl Window {
    pub(super) fn new(settings: &Settings) -> Self {
        let initial = || AtomicU32::new(settings.initial_window);
        Self {
            size: initial(),
            announced: initial(),
            initial_size: settings.initial_window,
            max_size: settings.max_window,
            driver: AtomicWaker::new(),
        }
    }

    pub(super) fn has_grown(&self) -> bool {
        self.size.load(Relaxed) > self.initial_size
    }

    pub(super) fn max_streams(&self) -> usize {
        if self.has_grown() {
            return max_grown_streams(self.size.load(Relaxed), self.max_size);
        }
        (CONNECTION_WINDOW / self.initial_size - 1) as usize
    }

    /// Has the driver tell the server of a new size. `tell` fails while an earlier one is on its way.
    pub(super) fn announce(&self, cx: &Context<'_>, tell: impl FnOnce(u32) -> bool) {
        self.driver.register(cx.waker());
        let size = self.size.load(Relaxed);
        if size > self.announced.load(Relaxed) && tell(size) {
            self.announced.store(size, Relaxed);
        }
    }

    /// Doubles it, if a stream that read a window in `took` was held back by it.
    pub(super) fn review(&self, took: Duration, round_trip: Duration, streams: usize) {
        let announced = self.announced.load(Relaxed);
        if let Some(size) = grown(announced, self.max_size, took, round_trip, streams) {
            self.size.fetch_max(size, Relaxed);
            self.driver.wake();
        }
    }
}

fn max_grown_streams(size: u32, max_size: u32) -> usize {
    (2 * max_size / size) as usize
}

/// h2 opens the window again only when half is used, so a stream at the limit takes up to two round
/// trips over it.
fn grown(
    size: u32,
    max_size: u32,
    took: Duration,
    round_trip: Duration,
    streams: usize,
) -> Option<u32> {
    let doubled = size.saturating_mul(2).min(max_size);
    let is_the_limit = took < 3 * round_trip;
    if doubled > size && is_the_limit && streams <= max_grown_streams(doubled, max_size) {
        Some(doubled)
    } else {
        None
    }
}

/// Times how fast one stream is read.
pub(super) struct Meter {
    since: Instant,
    read: usize,
}

impl Meter {
    pub(super) fn new() -> Self {
        Self { since: clock::instant(), read: 0 }
    }

    /// Gives the time that it took, each time that a whole window has been read.
    pub(super) fn add(&mut self, bytes: usize, window: &Window) -> Option<Duration> {
        self.read += bytes;
        if self.read < window.size.load(Relaxed) as usize {
            return None;
        }
        let finished = std::mem::replace(self, Self::new());
        Some(clock::since(finished.since))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_window_grows_only_while_it_is_the_limit_and_the_connection_has_room() {
        for (size, took, streams, expected) in [
            (2, 150, 1, Some(4)),
            (2, 400, 1, None),
            (12, 150, 1, Some(16)),
            (16, 150, 1, None),
            (8, 150, 2, Some(16)),
            (8, 150, 3, None),
            (2, 150, 8, Some(4)),
            (2, 150, 9, None),
        ] {
            let took = Duration::from_millis(took);
            let round_trip = Duration::from_millis(100);
            let grown = grown(size << 20, 16 << 20, took, round_trip, streams);
            assert_eq!(grown.map(|bytes| bytes >> 20), expected, "{size} MiB in {took:?}");
        }
    }
}
