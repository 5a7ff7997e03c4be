//! A view of a `Transport`'s settings, for another adapter that opens its own connections.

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

/// The settings of a [`Transport`](crate::Transport), as returned by
/// [`settings`](crate::Transport::settings).
///
/// An adapter that opens its own connections, such as the HTTP/3 adapter, reads its addresses, TLS config
/// and limits from here. One builder then configures both adapters.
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

    /// Returns true if the request would connect directly to its host, without a proxy or a Unix socket.
    ///
    /// # Errors
    /// If the proxy's settings are malformed, or not allowed.
    pub fn is_direct(&self, request: &Request) -> Result<bool> {
        Ok(Route::via(request, &self.0)?.is_none())
    }

    /// Returns the addresses to try for a host, in order, after applying `resolve`, `resolver` and
    /// `address_filter`. If `host` is an IPv6 address, pass it without brackets.
    ///
    /// # Errors
    /// If the lookup fails, or leaves no address that is allowed.
    pub async fn addresses(&self, host: &str, port: u16) -> Result<Vec<SocketAddr>> {
        connect::candidates(&self.0, host, port).await
    }

    /// Returns a rustls config with the `Transport`'s root certificates, pins and client certificate.
    ///
    /// # Errors
    /// If the roots cannot be loaded. The error names `host`.
    #[cfg(feature = "__rustls")]
    pub async fn rustls_0_23(&self, host: &str) -> Result<rustls::ClientConfig> {
        self.0.settings.tls.rustls_config(host).await
    }

    /// Checks a response's headers against `max_head_size` and `max_headers`. `size` is the total size of any
    /// 1xx responses that came before, and the size of this status line and these headers is added to it.
    ///
    /// # Errors
    /// If the response exceeds either limit.
    pub fn check_head(&self, headers: &HeaderMap, size: &mut usize) -> Result<()> {
        exchange::check_head(headers, size, &self.0.settings)
    }

    /// Returns the builder's `max_head_size`.
    pub fn max_head_size(&self) -> usize {
        self.0.settings.max_head_size
    }

    /// Returns the builder's `max_connections_per_host`.
    pub fn max_connections_per_host(&self) -> usize {
        self.0.settings.max_per_host
    }

    /// Returns the builder's `connect_timeout`. Zero means no limit.
    pub fn connect_timeout(&self) -> Duration {
        self.0.settings.connect_timeout
    }

    /// Returns the builder's `idle_timeout`.
    pub fn idle_timeout(&self) -> Duration {
        self.0.settings.idle_timeout
    }

    /// Returns the builder's `local_address`.
    pub fn local_address(&self) -> Option<IpAddr> {
        self.0.settings.tcp.local_address
    }

    /// Returns true if the caller is running on the `Transport`'s runtime, and can rely on that runtime to
    /// run spawned tasks. It is false in a blocking call.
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

    /// The initial flow-control window of each stream, in bytes, as set by `http2_window`.
    #[doc(hidden)]
    pub fn stream_window(&self) -> u32 {
        self.0.settings.initial_window
    }

    /// True if opening a connection may call a function that the user supplied.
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
