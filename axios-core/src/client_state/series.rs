//! State shared by several requests that the user sees as one call.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use super::Store;
use crate::cancel::Expiry;
use crate::platform::lock;
use crate::scheduler::Deadline;
use crate::{Config, Error};

/// State shared by requests that count as one call: a request and any resends of it by interceptors, or all
/// the requests of one download or event stream. Each request's config holds a weak reference to this state.
pub(crate) struct Series {
    /// The first request's sequence number, which orders calls by start time. Later requests reuse it, so
    /// queues and shutdowns do not treat them as new calls.
    pub(crate) order: u64,
    pub(crate) sends: SendCount,
    /// State that layers keep from one of the call's requests to the next.
    pub(crate) store: Store,
    started: OnceLock<Duration>,
    /// The deadline and timer of `total_timeout`. Later requests of the call reuse them, until an interceptor
    /// sets a different limit.
    total_timeout: Mutex<Option<TotalTimeout>>,
}

#[derive(Clone)]
pub(crate) struct TotalTimeout {
    pub(crate) deadline: Deadline,
    pub(crate) expiry: Expiry,
}

impl Series {
    pub(crate) fn new(order: u64) -> Arc<Self> {
        Arc::new(Self {
            order,
            sends: SendCount::default(),
            store: Store::default(),
            started: OnceLock::new(),
            total_timeout: Mutex::default(),
        })
    }

    /// Returns the deadline for `config`'s `total_timeout`, measured from the first call to this method.
    pub(crate) fn total_timeout(&self, config: &Config) -> Option<TotalTimeout> {
        let clock = config.get_adapter()?;
        let started = *self.started.get_or_init(|| clock.now());
        let Some(limit) = config.get_total_timeout() else {
            let earlier = lock(&self.total_timeout).take();
            drop(earlier);
            return None;
        };
        let known = lock(&self.total_timeout).clone();
        if let Some(known) = known.filter(|known| known.deadline.limit == limit) {
            return Some(known);
        }
        let deadline = Deadline { at: started.saturating_add(limit), limit };
        let alarm = clock.alarm(deadline.at.saturating_sub(clock.now()));
        let config = config.clone();
        let expiry = Expiry::new(async move {
            alarm.await;
            Error::timeout("total timeout", limit, &config)
        });
        let total = TotalTimeout { deadline, expiry };
        let earlier = lock(&self.total_timeout).replace(total.clone());
        drop(earlier);
        Some(total)
    }

    /// Returns the timer of `config`'s `total_timeout`, for a `CancelListener` to watch.
    pub(crate) fn expiry(&self, config: &Config) -> Option<Box<Expiry>> {
        self.total_timeout(config).map(|total| Box::new(total.expiry))
    }

    pub(crate) fn has_begun(&self) -> bool {
        self.started.get().is_some()
    }

    /// Returns the `total_timeout` timer of the config most recently passed to `total_timeout` or `expiry`.
    pub(crate) fn last_expiry(&self) -> Option<Box<Expiry>> {
        lock(&self.total_timeout).clone().map(|total| Box::new(total.expiry))
    }
}

/// Returns a process-wide sequence number for a new call. These numbers order calls by start time.
pub(crate) fn next_order() -> u64 {
    static NEXT_ORDER: AtomicU64 = AtomicU64::new(0);
    NEXT_ORDER.fetch_add(1, Ordering::Relaxed)
}

/// The number of a call's requests that have reached a server, or may have.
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
