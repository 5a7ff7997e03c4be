//! A transport's settings, for an adapter that opens connections beside it.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

use axios_core::{Error, ErrorKind, Request, Result};
use http::HeaderMap;

use crate::route::Route;
use crate::runtime::Executor;
use crate::settings::Setup;
use crate::{connect, exchange};

/// What a [`Transport`](crate::Transport) was told, from [`settings`](crate::Transport::settings).
///
/// An adapter that opens its own connections, as the one for HTTP/3 does, takes its addresses, its TLS
/// and its limits from here. One builder then sets them for both.
///
/// ```
/// # use axios_adapter_hyper::HyperAdapter;
/// let settings = HyperAdapter::builder().max_connections_per_host(16).build()?.settings()?;
/// assert_eq!(settings.max_connections_per_host(), 16);
/// # Ok::<(), axios_core::Error>(())
/// ```
#[derive(Clone)]
pub struct TransportSettings(Arc<Setup>);

impl TransportSettings {
    pub(crate) fn of(setup: &Arc<Setup>) -> Result<Self> {
        let unshared = if setup.settings.connector.is_some() {
            "a connector"
        } else if setup.settings.tls.is_native() {
            "native_tls"
        } else {
            return Ok(Self(setup.clone()));
        };
        let message = format!("a transport with {unshared} cannot share its settings");
        Err(Error::new(ErrorKind::NotSupported, message))
    }

    /// Whether a request goes straight to its host, and not to a proxy or a Unix socket.
    ///
    /// # Errors
    /// If the proxy's settings are malformed, or not allowed.
    pub fn is_direct(&self, request: &Request) -> Result<bool> {
        Ok(Route::via(request, &self.0)?.is_none())
    }

    /// The addresses to try for a host, in order, after `resolve`, `resolver` and `address_filter`. An
    /// IPv6 address goes without brackets.
    ///
    /// # Errors
    /// If there is none.
    pub async fn addresses(&self, host: &str, port: u16) -> Result<Vec<SocketAddr>> {
        connect::candidates(&self.0, host, port).await
    }

    /// The config with the transport's roots, pins and client certificate.
    ///
    /// # Errors
    /// If the roots cannot be loaded. The error names `host`.
    #[cfg(feature = "__rustls")]
    pub async fn rustls_0_23(&self, host: &str) -> Result<rustls::ClientConfig> {
        self.0.settings.tls.rustls_config(host).await
    }

    /// Adds a head to `size`, the size of a response's earlier ones, and holds it to `max_head_size`
    /// and `max_headers`.
    ///
    /// # Errors
    /// If it is over either.
    pub fn check_head(&self, headers: &HeaderMap, size: &mut usize) -> Result<()> {
        exchange::check_head(headers, size, &self.0.settings)
    }

    /// As the builder's setter.
    pub fn max_head_size(&self) -> usize {
        self.0.settings.max_head_size
    }

    /// As the builder's setter.
    pub fn max_connections_per_host(&self) -> usize {
        self.0.settings.max_per_host
    }

    /// As the builder's setter. Zero means none.
    pub fn connect_timeout(&self) -> Duration {
        self.0.settings.connect_timeout
    }

    /// As the builder's setter.
    pub fn idle_timeout(&self) -> Duration {
        self.0.settings.idle_timeout
    }

    /// As the builder's setter.
    pub fn local_address(&self) -> Option<IpAddr> {
        self.0.settings.tcp.local_address
    }

    /// Whether the caller runs on the transport's runtime, and may count on that to run its tasks. A
    /// blocking call may not.
    pub fn is_on_its_runtime(&self) -> bool {
        self.0.runtime.is_current()
    }

    #[doc(hidden)]
    pub fn max_idle_connections(&self) -> usize {
        self.0.settings.max_idle
    }

    #[doc(hidden)]
    pub fn max_connection_age(&self) -> Duration {
        self.0.settings.max_age
    }

    #[doc(hidden)]
    pub fn max_headers(&self) -> usize {
        self.0.settings.max_headers
    }

    /// The first size of `http2_window`.
    #[doc(hidden)]
    pub fn stream_window(&self) -> u32 {
        self.0.settings.initial_window
    }

    /// Whether to open a connection may call a function of the user's.
    #[doc(hidden)]
    pub fn has_users_code_in_dialing(&self) -> bool {
        self.0.settings.has_users_code_in_dialing()
    }

    #[doc(hidden)]
    pub fn has_users_code_in_tls(&self) -> bool {
        self.0.settings.tls.has_users_code()
    }

    #[doc(hidden)]
    pub fn executor(&self) -> Arc<dyn Executor> {
        self.0.runtime.clone()
    }
}

impl fmt::Debug for TransportSettings {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TransportSettings").finish_non_exhaustive()
    }
}
