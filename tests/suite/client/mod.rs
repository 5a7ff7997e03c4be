//! Clients and their calls: children, interceptors, callbacks and cancelling.

mod callbacks;
mod calls;
mod cancel;
mod interceptors;
mod resending;
mod shutdown;
#[cfg(feature = "tower")]
mod tower;
