//! A refresh that is running.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures_util::future::{FutureExt, Shared};

use crate::extend::Call;
use crate::{BoxFuture, Result};

/// Any call that waits for it drives it, so the user's function runs where their calls do. When
/// the last of them leaves, it goes on in the background: a refresh token may be good only once.
pub(super) struct Renewal {
    work: Shared<BoxFuture<'static, Result<()>>>,
    /// The calls that wait for it, and the background work if there is any.
    drivers: AtomicUsize,
}

impl Renewal {
    pub(super) fn new(work: BoxFuture<'static, Result<()>>) -> Arc<Self> {
        Arc::new(Self { work: work.shared(), drivers: AtomicUsize::new(0) })
    }

    pub(super) async fn wait(self: Arc<Self>, call: &Call<'_>) -> Result<()> {
        self.drivers.fetch_add(1, Ordering::SeqCst);
        let waiter = Waiter { renewal: self, call };
        waiter.renewal.work.clone().await
    }
}

struct Waiter<'a> {
    renewal: Arc<Renewal>,
    call: &'a Call<'a>,
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let is_last = self.renewal.drivers.fetch_sub(1, Ordering::SeqCst) == 1;
        if is_last && self.renewal.work.peek().is_none() {
            let renewal = self.renewal.clone();
            renewal.drivers.fetch_add(1, Ordering::SeqCst);
            // The outcome reaches later calls through the tokens.
            self.call.spawn(async move { renewal.work.clone().map(drop).await });
        }
    }
}
