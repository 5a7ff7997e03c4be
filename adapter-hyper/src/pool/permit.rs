//! The limit on one host's calls.
//!
//! A caller may stop polling at any time, as `buffer_unordered` does while the body of its loop
//! runs. Only the calls that are admitted at once are polled by their callers, and those never get
//! the last permits. The rest run in tasks, so some permits always come back.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use axios_core::__private::lock;
use axios_core::Request;
use axios_core::adapter::sleep;
use tokio::sync::Semaphore;

use super::Host;

pub(super) struct Permits {
    free: Semaphore,
    inline: AtomicUsize,
    max_inline: usize,
}

impl Permits {
    pub(super) fn new(count: usize) -> Self {
        let max_inline = count - count.div_ceil(8);
        Self { free: Semaphore::new(count), inline: AtomicUsize::new(0), max_inline }
    }

    pub(super) fn available(&self) -> usize {
        self.free.available_permits()
    }

    /// It fails while anyone is queued.
    fn try_take(&self) -> bool {
        let Ok(permit) = self.free.try_acquire() else { return false };
        permit.forget();
        true
    }
}

/// The right to one connection or stream of a host. Dropping it lets the next call in.
pub(crate) struct Permit {
    pub(crate) host: Arc<Host>,
    is_inline: bool,
}

impl Permit {
    /// One for a call that its caller polls, or else the host back.
    pub(crate) fn inline(host: Arc<Host>) -> Result<Self, Arc<Host>> {
        let permits = &host.permits;
        let already_inline = permits.inline.fetch_add(1, Ordering::Relaxed);
        if already_inline >= permits.max_inline || !permits.try_take() {
            permits.inline.fetch_sub(1, Ordering::Relaxed);
            return Err(host);
        }
        Ok(Self { host, is_inline: true })
    }

    /// Whether several other calls are under way on the host.
    pub(crate) fn has_concurrent_calls(&self) -> bool {
        self.host.permits.inline.load(Ordering::Relaxed) > 4
    }

    /// One for a call in a task. Calls are served in the order in which these are first polled.
    pub(crate) async fn queued(host: Arc<Host>) -> Self {
        host.permits.free.acquire().await.expect("nothing closes the semaphore").forget();
        Self { host, is_inline: false }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        if self.is_inline {
            self.host.permits.inline.fetch_sub(1, Ordering::Relaxed);
        }
        self.host.permits.free.add_permits(1);
    }
}

/// A permit that is kept while a caller sees to its credentials.
pub(crate) struct HeldPermit(Mutex<Option<Arc<Permit>>>);

impl HeldPermit {
    /// Its caller may no longer be polled, so after this long the permit goes to the next in line.
    const MAX_TIME: Duration = Duration::from_millis(100);

    pub(crate) fn hold(permit: Arc<Permit>) -> Arc<Self> {
        let runtime = permit.host.setup.runtime.clone();
        let held = Arc::new(Self(Mutex::new(Some(permit))));
        let unclaimed = Arc::downgrade(&held);
        runtime.spawn(Box::pin(async move {
            sleep(Self::MAX_TIME).await;
            drop(unclaimed.upgrade().and_then(|held| held.take()));
        }));
        held
    }

    pub(crate) fn claim(request: &Request, host: &Arc<Host>) -> Option<Arc<Permit>> {
        let permit = request.take_permit()?.downcast_ref::<Self>()?.take()?;
        Arc::ptr_eq(&permit.host, host).then_some(permit)
    }

    fn take(&self) -> Option<Arc<Permit>> {
        lock(&self.0).take()
    }
}
