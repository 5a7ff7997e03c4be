//! Servers on loopback.

pub mod api;
#[cfg(feature = "tls")]
pub mod certificates;
#[cfg(feature = "tls")]
pub mod proxies;
pub mod relay;
pub mod stage;
pub mod staged_mock;
