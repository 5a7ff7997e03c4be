//! Cancellation.

mod alarm;
mod listener;
mod token;

pub(crate) use alarm::{Expiry, before};
pub(crate) use listener::{CancelListener, Cancellers, SignalSource};
pub use token::{CancelSource, CancelToken, Cancelled, Subscription};
