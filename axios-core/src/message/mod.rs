//! Requests and responses, and the limits, throttling and progress reporting applied to their bodies.

#[cfg(target_arch = "wasm32")]
pub(crate) mod browser;
mod curl;
mod multiplexed;
pub(crate) mod redirect;
pub(crate) mod request;
pub(crate) mod response;
pub(crate) mod timings;
#[cfg(feature = "tokio-io")]
mod tokio_io;
pub(crate) mod transfer;
pub(crate) mod upgrade;
