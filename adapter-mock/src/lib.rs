//! An in-memory adapter for testing code that uses `axios`: routes, a history and a virtual clock.
//!
//! The mock replaces only the network, so interceptors, redirects, retries, decompression and timeouts all
//! run as they do in production.
//!
//! ```
//! # use axios_adapter_mock::MockAdapter;
//! # futures::executor::block_on(async {
//! let mock = MockAdapter::new();
//! mock.on_get("/users/{id}").reply_json(200, &["Ada"]);
//!
//! let api = axios_core::ClientBuilder::new(mock.clone()).build()?;
//! assert_eq!(api.get("/users/7").await?.text(), r#"["Ada"]"#);
//! assert_eq!(mock.history()[0].path(), "/users/7");
//! mock.verify()?;
//! # Ok::<(), axios_core::Error>(()) }).unwrap();
//! ```
#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg_attr(not(test), warn(clippy::disallowed_methods))]

/// Expands to `dyn Trait + Send + Sync`. On wasm32, which has no threads, it expands to `dyn Trait`.
#[cfg(not(target_arch = "wasm32"))]
macro_rules! shared_dyn {
    ($($bound:tt)+) => { dyn $($bound)+ + Send + Sync };
}
#[cfg(target_arch = "wasm32")]
macro_rules! shared_dyn {
    ($($bound:tt)+) => { dyn $($bound)+ };
}

mod adapter;
#[cfg(feature = "har")]
mod cassette;
mod clock;
mod job;
mod path;
mod reply;
mod request;
mod route;
#[cfg(feature = "websocket")]
mod socket;

pub use adapter::MockAdapter;
#[cfg(feature = "har")]
pub use cassette::Cassette;
pub use clock::MockClock;
pub use path::MockPath;
pub use reply::MockReply;
pub use request::MockRequest;
pub use route::MockRoute;
#[cfg(feature = "websocket")]
pub use socket::MockSocket;
