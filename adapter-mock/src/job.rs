//! Work that no caller waits for.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use axios_core::__private::{Portable, lock, portable};
use axios_core::BoxFuture;

/// A future that anyone may poll.
pub(crate) struct Job {
    /// Taken out while it is polled, since its own timers poll every job.
    work: Mutex<Option<Portable<BoxFuture<'static, ()>>>>,
    is_done: AtomicBool,
}

impl Job {
    pub(crate) fn new(work: BoxFuture<'static, ()>) -> Self {
        Self { work: Mutex::new(Some(portable(work))), is_done: AtomicBool::new(false) }
    }

    pub(crate) fn is_done(&self) -> bool {
        self.is_done.load(Ordering::SeqCst)
    }

    pub(crate) fn poll(&self, cx: &mut Context<'_>) -> Poll<()> {
        let taken = lock(&self.work).take();
        if let Some(mut work) = taken {
            match work.as_mut().poll(cx) {
                Poll::Ready(()) => self.is_done.store(true, Ordering::SeqCst),
                Poll::Pending => *lock(&self.work) = Some(work),
            }
        }
        if self.is_done() { Poll::Ready(()) } else { Poll::Pending }
    }
}

/// Ends its job when dropped, as by a runtime that shuts down. The job holds the clock that lists
/// it, so neither would be freed otherwise.
pub(crate) struct JobGuard(pub(crate) Arc<Job>);

impl Drop for JobGuard {
    fn drop(&mut self) {
        self.0.is_done.store(true, Ordering::SeqCst);
        let work = lock(&self.0.work).take();
        drop(work);
    }
}

thread_local! {
    static IS_POLLING_JOBS: Cell<bool> = const { Cell::new(false) };
}

/// Lives while this thread goes through a clock's jobs.
pub(crate) struct PollingJobs;

impl PollingJobs {
    /// `None` if it is doing so already.
    pub(crate) fn begin() -> Option<Self> {
        if IS_POLLING_JOBS.replace(true) { None } else { Some(Self) }
    }
}

impl Drop for PollingJobs {
    fn drop(&mut self) {
        IS_POLLING_JOBS.set(false);
    }
}
