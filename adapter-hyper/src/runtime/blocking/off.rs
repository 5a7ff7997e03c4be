//! Stubs for builds without the `blocking` feature.

use std::pin::Pin;
use std::sync::Arc;
use std::task::Poll;

use super::Runtime;

pub(crate) fn runtime() -> Option<Arc<dyn Runtime>> {
    None
}

pub(crate) fn is_blocking() -> bool {
    false
}

pub(crate) fn block_on(_: Pin<&mut dyn Future<Output = ()>>) -> Poll<()> {
    Poll::Pending
}
