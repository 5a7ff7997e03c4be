//! The right to send to an origin, which a call may keep while it sees to its credentials.

use std::sync::{Arc, Mutex};
use std::time::Duration;

use axios_core::Request;
use axios_core::adapter::sleep;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

use crate::lock;
use crate::runtime::Runtime;

pub(crate) struct HeldPermit(Mutex<Option<OwnedSemaphorePermit>>);

impl HeldPermit {
    /// Its caller may no longer be polled, so after this long the permit goes to the next in line.
    const MAX_TIME: Duration = Duration::from_millis(100);

    pub(crate) fn hold(permit: OwnedSemaphorePermit, runtime: &Runtime) -> Arc<Self> {
        let held = Arc::new(Self(Mutex::new(Some(permit))));
        let unclaimed = Arc::downgrade(&held);
        runtime.handle.spawn(async move {
            sleep(Self::MAX_TIME).await;
            drop(unclaimed.upgrade().and_then(|held| held.take()));
        });
        held
    }

    pub(crate) fn claim(
        request: &Request,
        permits: &Arc<Semaphore>,
    ) -> Option<OwnedSemaphorePermit> {
        let permit = request.take_permit()?.downcast_ref::<Self>()?.take()?;
        Arc::ptr_eq(permit.semaphore(), permits).then_some(permit)
    }

    fn take(&self) -> Option<OwnedSemaphorePermit> {
        lock(&self.0).take()
    }
}
