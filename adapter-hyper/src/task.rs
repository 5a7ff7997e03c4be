//! Spawned tasks, which make progress whether or not the future that spawned them is polled.

use std::any::Any;
use std::panic::{AssertUnwindSafe, resume_unwind};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::thread;

use axios_core::{Error, Result};
use futures_util::future::{Either, FutureExt, select};
use tokio::sync::oneshot;

use crate::runtime::Executor;

/// A handle that resolves to a spawned task's result. Dropping the handle aborts the task. A panic in the
/// task is resumed when the handle is polled.
#[derive(Debug)]
pub struct Task<T>(oneshot::Receiver<thread::Result<Result<T>>>);

impl<T: Send + 'static> Task<T> {
    /// Spawns `work` on the executor.
    pub fn spawn(
        executor: &dyn Executor,
        work: impl Future<Output = Result<T>> + Send + 'static,
    ) -> Self {
        let (mut sender, outcome) = oneshot::channel();
        executor.spawn(Box::pin(async move {
            let work = AssertUnwindSafe(work).catch_unwind();
            let outcome = match select(pin!(sender.closed()), pin!(work)).await {
                Either::Left(_) => return,
                Either::Right((outcome, _)) => outcome,
            };
            let _ = sender.send(outcome);
        }));
        Self(outcome)
    }
}

impl<T> Future for Task<T> {
    type Output = Result<T>;

    fn poll(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<T>> {
        match ready!(Pin::new(&mut self.0).poll(cx)) {
            Ok(Ok(outcome)) => Poll::Ready(outcome),
            Ok(Err(panic)) => resume_unwind(panic),
            Err(_) => Poll::Ready(Err(runtime_is_gone())),
        }
    }
}

/// Builds the error for a connection attempt that panicked. `suspects` names the user-supplied functions
/// that the attempt may have called.
pub fn dial_panicked(panic: &(dyn Any + Send), suspects: Option<&str>) -> Error {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or_default();
    match suspects {
        _ if text.contains("enable_io") => {
            Error::network("the tokio runtime has no I/O driver; build it with enable_all")
                .permanent()
        }
        Some(suspects) => Error::network(format!("{suspects} panicked")),
        None => Error::network(format!("connecting panicked: {text}")),
    }
}

/// The error for a task that was dropped because its runtime shut down.
pub fn runtime_is_gone() -> Error {
    Error::network("the runtime that the call began on has shut down")
}
