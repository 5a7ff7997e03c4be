//! TLS.

#[cfg(any(feature = "tls", feature = "rustls-no-provider"))]
mod handshakes;
#[cfg(all(unix, any(feature = "tls", feature = "rustls-no-provider", feature = "native-tls")))]
mod libraries;
#[cfg(any(feature = "tls", feature = "rustls-no-provider"))]
mod trust;
