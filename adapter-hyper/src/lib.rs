//! The network code of the `axios` HTTP client outside the browser: a connection pool, HTTP/1 through hyper,
//! HTTP/2 through h2, TLS through rustls or native-tls, proxies and Unix sockets.
//!
//! Applications reach it through the `axios` crate, as `axios::adapter::HyperAdapter`.
#![forbid(unsafe_code)]
#![cfg_attr(docsrs, feature(doc_cfg))]
#![cfg_attr(not(test), warn(clippy::disallowed_methods))]
#![cfg(not(target_arch = "wasm32"))]

mod background;
mod builder;
mod connect;
mod exchange;
mod http1;
mod http2;
mod policy;
mod pool;
mod proxy;
mod queue;
mod route;
#[doc(hidden)]
pub mod runtime;
mod send;
mod settings;
mod shared_settings;
mod socket;
mod task;
mod tcp;
#[cfg_attr(not(feature = "__tls"), path = "tls/off.rs")]
mod tls;
mod transport;
mod upgrade;

pub use builder::TransportBuilder;
pub use connect::is_public_address;
#[cfg(feature = "blocking")]
pub use runtime::blocking::Blocking;
#[cfg(feature = "tokio")]
pub use runtime::tokio::Tokio;
pub use shared_settings::TransportSettings;
#[cfg(feature = "__tls")]
pub use tls::TlsVersion;
pub use transport::Transport;

/// Internals that the HTTP/3 adapter shares with this crate's TCP adapter. Not covered by semver.
#[doc(hidden)]
pub mod __private {
    pub use crate::connect::{Address, AddressWatch, Addresses, race};
    pub use crate::exchange::{ConnectInfo, Expectation, upload_cut};
    pub use crate::policy::resend::{Failure, FailureKind, Next, ResendCount, Resends};
    pub use crate::queue::{Admitted, HostQueue};
    #[cfg(feature = "tokio")]
    pub use crate::runtime::tokio::tokio_executor;
    pub use crate::task::{Task, dial_panicked, runtime_is_gone};
}

/// The HTTP/1 and HTTP/2 adapter on tokio.
///
/// The adapter uses the tokio runtime that it is awaited on, which must have I/O and time enabled. Outside
/// tokio it uses one background thread, started when first needed. Each runtime has separate pooled
/// connections, so the adapter still works after one runtime has shut down.
#[cfg(feature = "tokio")]
pub type HyperAdapter = Transport<Tokio>;

/// The HTTP adapter with no async runtime, for programs that make only blocking calls.
///
/// This is the default adapter when the feature `blocking` is on and no other adapter for use outside the
/// browser is enabled. The other adapters make blocking calls just as fast. Calls on this adapter can also be
/// awaited, on any executor.
#[cfg(feature = "blocking")]
pub type BlockingAdapter = Transport<Blocking>;
