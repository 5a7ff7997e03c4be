//! Servers on loopback.

pub mod api;
#[cfg(any(feature = "tls", feature = "rustls-no-provider", feature = "native-tls"))]
pub mod certificates;
#[cfg(feature = "tls")]
pub mod proxies;
#[cfg(feature = "http3")]
pub mod quic;
#[cfg(feature = "http3")]
pub mod quic_gateway;
pub mod relay;
pub mod stage;
pub mod staged_mock;
