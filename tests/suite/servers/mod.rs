//! Servers on loopback.

pub mod api;
#[cfg(any(feature = "tls", feature = "rustls-no-provider", feature = "native-tls"))]
pub mod certificates;
#[cfg(feature = "tls")]
pub mod proxies;
pub mod relay;
pub mod stage;
pub mod staged_mock;
