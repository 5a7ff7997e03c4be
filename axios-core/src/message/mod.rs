//! Requests and responses, and what happens to their bytes on the way.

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
