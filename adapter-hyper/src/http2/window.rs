//! Sizes the HTTP/2 receive window, which limits how much of a response may be in flight.
//!
//! A stream receives at most one window for each round trip, so a high-latency link needs a large window.
//! But an unread stream holds a whole window in memory, so the window grows only when it is the bottleneck.
//!
//! h2 uses one window size for all of a connection's streams, and shrinking it can stall an open stream. So
//! a connection whose window has grown carries fewer streams instead.

use std::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::task::Context;
use std::time::{Duration, Instant};

use axios_core::__private::clock;
use futures_util::task::AtomicWaker;

use crate::settings::Settings;

/// The connection-level window. It has room for every stream's window, so that unread streams cannot starve
/// the others.
pub(super) const CONNECTION_WINDOW: u32 = 1 << 30;

/// The flow-control window of each stream on one connection.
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

    /// Called by the connection's task to send a new window size to the server. `send_settings` returns
    /// false while an earlier SETTINGS frame is still unacknowledged.
    pub(super) fn announce(&self, cx: &Context<'_>, send_settings: impl FnOnce(u32) -> bool) {
        self.driver.register(cx.waker());
        let size = self.size.load(Relaxed);
        if size > self.announced.load(Relaxed) && send_settings(size) {
            self.announced.store(size, Relaxed);
        }
    }

    /// Doubles the flow-control window if it is limiting a stream's speed. `took` is how long the stream
    /// needed to read one window's worth of bytes.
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

/// Returns the doubled window size, or `None` if the window should not grow. h2 sends a window update only
/// once half of the window is used, so a stream that is limited by the window takes up to two round trips to
/// read one window's worth of bytes.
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

    /// Counts bytes that were read. Each time that they add up to a whole window, returns how long that
    /// took.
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
