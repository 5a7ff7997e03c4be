//! Clients and their calls: children, interceptors, callbacks and cancelling.

mod callbacks;
mod calls;
mod cancel;
mod interceptors;
mod resending;
#[cfg(feature = "tower")]
mod tower;
