//! Requests that the user sees as one call.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use crate::cancel::Expiry;
use crate::platform::lock;
use crate::scheduler::Deadline;
use crate::{Config, Error};

/// A call with its interceptors' resends, or the requests of a download or an event stream. Their configs
/// point here for as long as it is held.
pub(crate) struct Series {
    /// A later request of the series is not a later call.
    pub(crate) order: u64,
    pub(crate) sends: SendCount,
    started: OnceLock<Duration>,
    /// Kept until an interceptor sets another limit.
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
            started: OnceLock::new(),
            total_timeout: Mutex::default(),
        })
    }

    /// The config's `total_timeout`. It counts from the first time that this is called.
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

    /// The end of that timeout, for a listener.
    pub(crate) fn expiry(&self, config: &Config) -> Option<Box<Expiry>> {
        self.total_timeout(config).map(|total| Box::new(total.expiry))
    }

    pub(crate) fn has_begun(&self) -> bool {
        self.started.get().is_some()
    }

    /// As `expiry`, for the last config that was asked about.
    pub(crate) fn last_expiry(&self) -> Option<Box<Expiry>> {
        lock(&self.total_timeout).clone().map(|total| Box::new(total.expiry))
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
