//! Progress events.

use std::collections::VecDeque;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Poll, ready};
use std::time::Duration;

use crate::ByteStream;
use crate::adapter::Adapter;
use crate::config::OnProgress;

const MIN_INTERVAL: Duration = Duration::from_millis(100);
/// The transfer rate is averaged over this many events.
const RATE_WINDOW: usize = 20;

/// The progress of an upload or a download, in bytes on the wire.
///
/// Events are at least 100 ms apart, except for the last, which shows completion.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let show = |event: axios::Progress| match event.progress() {
///     Some(share) => println!("{:.0}%", share * 100.0),
///     None => println!("{} bytes", event.loaded()),
/// };
/// api.get("/report").on_download_progress(show).await?;
/// # Ok(()) }
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Progress {
    loaded: u64,
    total: Option<u64>,
    bytes: u64,
    rate: Option<f64>,
}

impl Progress {
    /// The number of bytes transferred so far.
    pub fn loaded(&self) -> u64 {
        self.loaded
    }

    /// The size of the body, if known. The last event always has it.
    pub fn total(&self) -> Option<u64> {
        self.total
    }

    /// The fraction that is complete, from 0 to 1, if the total is known.
    pub fn progress(&self) -> Option<f64> {
        self.total.map(|total| if total == 0 { 1.0 } else { self.loaded as f64 / total as f64 })
    }

    /// The number of bytes transferred since the previous event.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    /// The recent transfer rate in bytes per second, or `None` until there is enough data to compute it.
    pub fn rate(&self) -> Option<f64> {
        self.rate
    }

    /// The estimated time remaining, at the current [`rate`](Self::rate).
    pub fn estimated(&self) -> Option<Duration> {
        let left = self.total? - self.loaded;
        Duration::try_from_secs_f64(left as f64 / self.rate?).ok()
    }
}

/// Turns byte counts into throttled [`Progress`] events.
pub struct ProgressMeter {
    report: OnProgress,
    clock: Arc<dyn Adapter>,
    /// The time and byte count of each recent event.
    recent: VecDeque<(Duration, u64)>,
    finished: Arc<AtomicBool>,
}

impl ProgressMeter {
    pub(crate) fn new(
        report: &OnProgress,
        clock: &Arc<dyn Adapter>,
        finished: Arc<AtomicBool>,
    ) -> Option<Self> {
        if finished.load(Ordering::Relaxed) {
            return None;
        }
        Some(Self {
            report: report.clone(),
            clock: clock.clone(),
            recent: VecDeque::new(),
            finished,
        })
    }

    /// Records that `loaded` bytes have been transferred so far. The transfer is complete when that equals
    /// `total`.
    pub fn update(&mut self, loaded: u64, total: Option<u64>) {
        let now = self.clock.now();
        let complete = total == Some(loaded);
        let (last_time, last_count) = self.recent.back().copied().unzip();
        let due = last_time.is_none_or(|last| now.saturating_sub(last) >= MIN_INTERVAL);
        if !due && !complete {
            return;
        }
        let was_finished = self.finished.fetch_or(complete, Ordering::Relaxed);
        if was_finished {
            return;
        }
        let rate = match self.recent.front() {
            Some(&(then, count)) if now > then => {
                Some(loaded.saturating_sub(count) as f64 / (now - then).as_secs_f64())
            }
            _ => None,
        };
        if self.recent.len() == RATE_WINDOW {
            self.recent.pop_front();
        }
        self.recent.push_back((now, loaded));
        let bytes = loaded.saturating_sub(last_count.unwrap_or(0));
        let total = total.filter(|&total| total >= loaded);
        (self.report)(Progress { loaded, total, bytes, rate });
    }

    /// Wraps `body` so that reading it reports progress.
    pub fn watch(mut self, mut body: ByteStream, total: Option<u64>) -> ByteStream {
        let mut loaded = 0;
        ByteStream::from_poll(move |cx| {
            let chunk = ready!(body.poll_chunk(cx)).transpose()?;
            match &chunk {
                Some(chunk) => {
                    loaded += chunk.len() as u64;
                    self.update(loaded, total);
                }
                None => self.update(loaded, Some(loaded)),
            }
            Poll::Ready(chunk.map(Ok))
        })
    }
}

impl fmt::Debug for ProgressMeter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ProgressMeter").finish_non_exhaustive()
    }
}
