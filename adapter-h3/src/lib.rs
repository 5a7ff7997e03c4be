//! HTTP/3 for the `axios` HTTP client. The adapter is built on quinn, and wraps a TCP adapter as its
//! fallback.
//!
//! Applications use this crate through the `axios` crate, as `axios::adapter::Http3Adapter`.
#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg_attr(not(test), warn(clippy::disallowed_methods))]
#![cfg(not(target_arch = "wasm32"))]

mod adapter;
mod alt_svc;
mod backoff;
mod builder;
mod checkout;
mod connection;
mod exchange;
mod frames;
mod origin;
mod runtime;
mod send;
mod timer;

pub use adapter::Http3Adapter;
pub use builder::Http3Builder;
