//! The context in which a call starts: inside a blocking call, a layer's task or another call's interceptor.

use std::cell::RefCell;
use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;

use crate::platform::SharedAny;

thread_local! {
    /// The `Scope` of the future that this thread is polling. It is thread-local because that future can make
    /// calls on any client, so storing it only in the `Client` that the future was given would not be enough.
    static CURRENT: RefCell<Scope> = const { RefCell::new(Scope { is_blocking: false, task: None, order: None }) };
}

#[derive(Clone, Default)]
pub(crate) struct Scope {
    pub(crate) is_blocking: bool,
    pub(crate) task: Option<Arc<Task>>,
    /// The sequence number (by start time) of the call whose interceptor is running. Calls that the
    /// interceptor makes inherit it, so queues and shutdowns treat them as having started at the same time.
    pub(crate) order: Option<u64>,
}

/// A task that a layer runs for its own purposes, such as a token refresh.
pub(crate) struct Task {
    label: AssertUnwindSafe<SharedAny>,
    /// The enclosing task, if this task was started by one of another task's calls.
    outer: Option<Arc<Task>>,
}

/// Returns true if this thread is polling a layer's task, such as a token refresh. Calls on any async runtime
/// may be waiting for that task, so the task must not depend on the current runtime.
#[inline]
pub fn is_in_layer_task() -> bool {
    CURRENT.try_with(|current| current.borrow().task.is_some()).unwrap_or(false)
}

impl Scope {
    pub(crate) fn current() -> Self {
        CURRENT.try_with(|current| current.borrow().clone()).unwrap_or_default()
    }

    #[cfg(all(feature = "blocking", not(target_arch = "wasm32")))]
    pub(crate) fn blocking(self) -> Self {
        Self { is_blocking: true, ..self }
    }

    /// Returns the `Scope` for a new task, such as a token refresh, that a layer starts from within `self`.
    pub(crate) fn of_task(&self, label: SharedAny) -> Self {
        let task = Task { label: AssertUnwindSafe(label), outer: self.task.clone() };
        Self { is_blocking: false, task: Some(Arc::new(task)), order: None }
    }

    /// Returns the label of the layer's task (such as a token refresh) that this scope is in, then the label
    /// of the task that started that one, and so on.
    pub(crate) fn labels(&self) -> impl Iterator<Item = &SharedAny> {
        let tasks = std::iter::successors(self.task.as_deref(), |task| task.outer.as_deref());
        tasks.map(|task| &task.label.0)
    }

    /// Wraps `work` so that the calls it starts get this scope, whichever thread polls it.
    pub(crate) fn around<T>(
        self,
        mut work: impl Future<Output = T> + Unpin,
    ) -> impl Future<Output = T> + Unpin {
        poll_fn(move |cx| {
            let _restore = Restore(CURRENT.replace(self.clone()));
            Pin::new(&mut work).poll(cx)
        })
    }
}

struct Restore(Scope);

impl Drop for Restore {
    fn drop(&mut self) {
        CURRENT.replace(std::mem::take(&mut self.0));
    }
}
