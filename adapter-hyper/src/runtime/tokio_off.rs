//! Stubs for builds without the `tokio` feature.

pub(crate) fn runs_tasks_here() -> bool {
    false
}

pub(super) fn keep_entered<F>(work: F) -> F {
    work
}
