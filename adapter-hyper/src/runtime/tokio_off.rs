//! What stands in for tokio's runtime when it is not compiled in.

pub(crate) fn runs_tasks_here() -> bool {
    false
}

pub(super) fn keep_entered<F>(work: F) -> F {
    work
}
