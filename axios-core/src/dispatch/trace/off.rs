//! What stands in for spans without the feature `tracing`.

use crate::{Request, Response, Result};

pub(crate) struct Span;

impl Span {
    pub(crate) fn call(_: &Request) -> Self {
        Self
    }

    pub(crate) fn attempt(_: &Request, _earlier: u32) -> Self {
        Self
    }

    pub(crate) fn around<F: Future>(&self, work: F) -> F {
        work
    }

    pub(crate) fn record(&self, _: &Request, _: &Result<Response>) {}
}
