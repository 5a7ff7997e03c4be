//! Keeps user code off the background threads that all clients share, since user code may block.

use std::cell::Cell;
use std::sync::Arc;
use std::task::{Context, Poll, Wake, Waker};

use axios_core::layer::unblock;
use axios_core::{Error, Result};
use tokio::sync::Notify;

thread_local! {
    static IS_SHARED: Cell<bool> = const { Cell::new(false) };
}

/// Marks the current thread as one that runs tasks for all clients.
#[cfg(any(feature = "tokio", feature = "blocking"))]
pub(super) fn mark() {
    IS_SHARED.set(true);
}

struct Woken(Notify);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.notify_one();
    }
}

/// Runs a future that may call user code. On a thread that all clients share, each poll is moved to the
/// blocking thread pool, which grows as needed. On the program's own runtime, the future is simply awaited.
///
/// # Errors
/// If `work` fails, or no thread could be started.
pub async fn isolate<T: Send + 'static>(
    has_users_code: bool,
    work: impl Future<Output = Result<T>> + Send + 'static,
) -> Result<T> {
    let mut work = Box::pin(work);
    if !has_users_code || !IS_SHARED.get() {
        return work.await;
    }
    let woken = Arc::new(Woken(Notify::new()));
    loop {
        let waker = Waker::from(woken.clone());
        let poll_once = super::tokio::keep_entered(move || {
            let polled = work.as_mut().poll(&mut Context::from_waker(&waker));
            Ok::<_, Error>((work, polled))
        });
        match unblock(poll_once).await? {
            (_, Poll::Ready(outcome)) => return outcome,
            (unfinished, Poll::Pending) => work = unfinished,
        }
        woken.0.notified().await;
    }
}
