//! A private HTTP cache for `axios` that follows RFC 9111. It is a hop layer: middleware that runs for each
//! request on the wire.
//!
//! ```
//! # use axios_cache::{Cache, CacheMode, CacheStatus};
//! # async fn example(builder: axios_core::ClientBuilder) -> axios_core::Result<()> {
//! let api = builder.hop_layer(Cache::in_memory(32 << 20)).build()?;
//!
//! let response = api.get("/users").await?;
//! println!("{:?}", response.extensions().get::<CacheStatus>());
//! api.get("/users").extension(CacheMode::Reload).await?;
//! # Ok(()) }
//! ```
#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg_attr(not(test), warn(clippy::disallowed_methods))]

// The stored format is described in `key.rs` (keys), `entry.rs` (values) and `store/disk` (files).

mod cache;
mod changes;
mod deadline;
mod entry;
mod fetch;
mod held_request;
mod invalidate;
mod key;
mod lookup;
mod mode;
mod pending;
mod policy;
mod read_ahead;
mod refresh;
mod save;
mod stale_if_error;
mod store;
mod target;
mod transaction;
mod writer;

use axios_core::__private::lock;

pub use cache::Cache;
pub use mode::{CacheMode, CacheStatus};
pub use store::CacheStore;
