//! A private HTTP cache for `axios`, by RFC 9111. It is a hop layer.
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

mod cache;
mod changes;
mod entry;
mod fetch;
mod invalidate;
mod keep;
mod key;
mod lookup;
mod mode;
mod onward;
mod patience;
mod pending;
mod policy;
mod read_ahead;
mod refresh;
mod stand_in;
mod store;
mod target;
mod transaction;
mod writer;

use axios_core::__private::lock;

pub use cache::Cache;
pub use mode::{CacheMode, CacheStatus};
pub use store::CacheStore;
