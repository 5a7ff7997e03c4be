//! Two adapters (back ends) for the `axios` HTTP client: one runs on async-std, and one sends requests
//! through surf.
//!
//! async-std and surf are no longer maintained upstream. These adapters are for programs that already use
//! them. For new code, use the default adapter, which works on any executor.
#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg_attr(not(test), warn(clippy::disallowed_methods))]
#![cfg(not(target_arch = "wasm32"))]

mod runtime;
mod socket;
#[cfg(feature = "surf")]
mod through_surf;

pub use runtime::AsyncStd;
#[cfg(feature = "surf")]
pub use {surf, through_surf::SurfAdapter};

/// An adapter with the same HTTP implementation and builder as `HyperAdapter`, but using async-std's sockets,
/// tasks and timers.
///
/// Requires the feature `async-std`.
pub type AsyncStdAdapter = axios_adapter_hyper::Transport<AsyncStd>;
