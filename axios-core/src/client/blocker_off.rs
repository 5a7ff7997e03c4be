//! An empty `Blocker`, for builds without blocking calls.

use crate::{Client, Config};

#[derive(Clone)]
pub(crate) struct Blocker;

impl Blocker {
    pub(crate) fn of(_: &Client) -> Self {
        Self
    }

    pub(crate) fn of_call(_: &Config) -> Self {
        Self
    }
}
