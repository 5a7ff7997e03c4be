//! Opening connections.

mod addresses;
mod connecting;
#[cfg(feature = "tls")]
mod dialing;
