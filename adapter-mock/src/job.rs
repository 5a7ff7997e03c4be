//! Background work that no caller waits for, such as a cache revalidation. The mock's clock polls it.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll};

use axios_core::__private::{Portable, lock, portable};
use axios_core::BoxFuture;

/// A background future that any task may poll.
pub(crate) struct Job {
    /// The future. It is taken out of the mutex while it is polled, because a timer inside it polls every
    /// job, including this one, and would otherwise deadlock.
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

/// Cancels its job when dropped, for example when the runtime shuts down. The job and the clock refer to
/// each other, so neither would be freed otherwise.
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

/// A guard which marks that this thread is polling a clock's jobs.
pub(crate) struct PollingJobs;

impl PollingJobs {
    /// Marks this thread as polling background jobs. Returns `None` if it already is.
    pub(crate) fn begin() -> Option<Self> {
        if IS_POLLING_JOBS.replace(true) { None } else { Some(Self) }
    }
}

impl Drop for PollingJobs {
    fn drop(&mut self) {
        IS_POLLING_JOBS.set(false);
    }
}
