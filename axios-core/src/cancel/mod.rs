//! Cancellation.

mod alarm;
mod token;
mod watch;

pub(crate) use alarm::before;
pub use token::{CancelSource, CancelToken, Cancelled, Subscription};
pub(crate) use watch::Watch;
