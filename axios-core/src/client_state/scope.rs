//! What a call is made from within: a blocked thread, a layer's task, another call's interceptor.

use std::cell::RefCell;
use std::future::poll_fn;
use std::panic::AssertUnwindSafe;
use std::pin::Pin;
use std::sync::Arc;

use crate::platform::SharedAny;

thread_local! {
    /// The scope of the work that is being polled. Such work may use any client, so a mark on the
    /// one that it was handed would not be enough.
    static CURRENT: RefCell<Scope> = const { RefCell::new(Scope { is_blocking: false, task: None, order: None }) };
}

#[derive(Clone, Default)]
pub(crate) struct Scope {
    pub(crate) is_blocking: bool,
    pub(crate) task: Option<Arc<Task>>,
    /// That of the call whose interceptor is running. Its own calls are no later than it is.
    pub(crate) order: Option<u64>,
}

/// Work that a layer does for itself.
pub(crate) struct Task {
    label: AssertUnwindSafe<SharedAny>,
    /// The task whose call led to this one.
    outer: Option<Arc<Task>>,
}

/// Whether this thread is polling a layer's task, such as a token refresh. Calls on any runtime may be
/// waiting for that task, so it must not depend on the present one.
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

    /// The scope of a task that is started from this one.
    pub(crate) fn of_task(&self, label: SharedAny) -> Self {
        let task = Task { label: AssertUnwindSafe(label), outer: self.task.clone() };
        Self { is_blocking: false, task: Some(Arc::new(task)), order: None }
    }

    /// The labels of the tasks, from the innermost out.
    pub(crate) fn labels(&self) -> impl Iterator<Item = &SharedAny> {
        let tasks = std::iter::successors(self.task.as_deref(), |task| task.outer.as_deref());
        tasks.map(|task| &task.label.0)
    }

    /// Makes this the scope of the calls that `work` starts, whoever polls it.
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
