//! No-op spans, used when the feature `tracing` is off.

use http::{StatusCode, Version};

use crate::extend::Call;
use crate::{Error, Request, Response, Result};

pub(crate) struct Span;

impl Span {
    pub(crate) fn call(_: &Request) -> Self {
        Self
    }

    pub(crate) fn hop(_: &Request, _: &Call<'_>) -> Self {
        Self
    }

    pub(crate) fn record_head(&self, _: StatusCode, _: Version) {}

    pub(crate) fn around<F: Future>(&self, work: F) -> F {
        work
    }

    pub(crate) fn end_call(&self, _: &Request, _: Result<&Response, &Error>) {}

    pub(crate) fn end_hop(&self, _: Result<&Response, &Error>) {}
}
