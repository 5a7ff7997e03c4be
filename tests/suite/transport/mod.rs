//! What needs a socket: the pool, HTTP/2, TLS and proxies.

mod connecting;
mod http1;
mod http2;
#[cfg(feature = "tls")]
mod proxies;
#[cfg(feature = "tls")]
mod tls;
