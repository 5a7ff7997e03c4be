//! Cancellation.

mod token;
mod watch;

pub use token::{CancelSource, CancelToken, Cancelled, Subscription};
pub(crate) use watch::Watch;
