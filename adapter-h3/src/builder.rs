//! The adapter's settings.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axios_adapter_hyper::{Transport, TransportSettings};
use axios_core::adapter::Adapter;
use axios_core::{Error, Result, parse_url};
use http::uri::{Authority, Scheme};
use quinn::{AsyncUdpSocket, EndpointConfig};

use crate::Http3Adapter;
use crate::connection::{Endpoints, IdleConnections};

/// An adapter's configuration, and the state that all of its connections share.
pub(crate) struct Settings {
    pub(crate) transport: TransportSettings,
    pub(crate) known_origins: Vec<Authority>,
    pub(crate) head_start: Duration,
    pub(crate) is_http3_only: bool,
    pub(crate) simulated_udp: Option<SimulatedUdp>,
    pub(crate) endpoints: Endpoints,
    pub(crate) idle: Arc<IdleConnections>,
}

type SimulatedUdp = fn() -> (EndpointConfig, Arc<dyn AsyncUdpSocket>);

/// A builder for [`Http3Adapter`]. It has the HTTP/3 settings; all others come from the TCP adapter that it
/// wraps.
///
/// ```
/// # use std::time::Duration;
/// # use axios_adapter_h3::Http3Adapter;
/// # use axios_adapter_hyper::HyperAdapter;
/// let adapter = Http3Adapter::builder(HyperAdapter::new())
///     .head_start(Duration::from_millis(100))
///     .build()?;
/// # Ok::<(), axios_core::Error>(())
/// ```
#[must_use]
pub struct Http3Builder {
    tcp: Arc<dyn Adapter>,
    transport: Result<TransportSettings>,
    known_origins: Vec<String>,
    head_start: Duration,
    is_http3_only: bool,
    simulated_udp: Option<SimulatedUdp>,
}

impl Http3Adapter {
    /// Returns a builder for an adapter that wraps the TCP adapter `tcp`. The root certificates, client
    /// certificate, resolver, address filter, proxies and limits of `tcp` apply to HTTP/3 too.
    ///
    /// ```
    /// # use axios_adapter_h3::Http3Adapter;
    /// # use axios_adapter_hyper::HyperAdapter;
    /// let tcp = HyperAdapter::builder().max_connections_per_host(32).build()?;
    /// let adapter = Http3Adapter::builder(tcp).known_origin("https://api.example.com").build()?;
    /// # Ok::<(), axios_core::Error>(())
    /// ```
    pub fn builder<R: 'static>(tcp: Transport<R>) -> Http3Builder {
        let settings = tcp.settings();
        Http3Builder::new(Arc::new(tcp), settings)
    }

    /// Like [`builder`](Self::builder), but wraps a custom adapter. `settings` come from the `Transport` that
    /// the custom adapter sends its requests through.
    pub fn around(tcp: impl Adapter, settings: TransportSettings) -> Http3Builder {
        Http3Builder::new(Arc::new(tcp), Ok(settings))
    }
}

impl Http3Builder {
    fn new(tcp: Arc<dyn Adapter>, transport: Result<TransportSettings>) -> Self {
        let head_start = Duration::from_millis(250);
        Self {
            tcp,
            transport,
            known_origins: Vec::new(),
            head_start,
            is_http3_only: false,
            simulated_udp: None,
        }
    }

    /// Declares that the origin of `url` serves HTTP/3 on the URL's port. The first call then tries HTTP/3
    /// without waiting for an `Alt-Svc` header.
    #[doc(alias = "http3_prior_knowledge")]
    pub fn known_origin(mut self, url: impl Into<String>) -> Self {
        self.known_origins.push(url.into());
        self
    }

    /// Sets how long calls wait for a QUIC connection before they fall back to TCP. The default is 250 ms.
    pub fn head_start(self, head_start: Duration) -> Self {
        Self { head_start, ..self }
    }

    /// Disables the fallback to TCP. A request then fails if it has an `http:` URL, uses a proxy or a Unix
    /// socket, or is an upgrade such as a WebSocket.
    pub fn http3_only(self) -> Self {
        Self { is_http3_only: true, ..self }
    }

    /// For tests on a simulated network: gets UDP sockets from `bind`, and runs QUIC on the TCP adapter's
    /// runtime.
    #[doc(hidden)]
    pub fn simulated_udp(self, bind: SimulatedUdp) -> Self {
        Self { simulated_udp: Some(bind), ..self }
    }

    /// Builds the adapter.
    ///
    /// # Errors
    /// If a known origin is not HTTPS, or the wrapped TCP adapter has a `connector` or uses `native_tls`.
    pub fn build(self) -> Result<Http3Adapter> {
        let transport = self.transport?;
        let settings = Settings {
            endpoints: Endpoints::new(),
            idle: IdleConnections::new(transport.max_idle_connections()),
            transport,
            known_origins: self
                .known_origins
                .iter()
                .map(|url| authority_of(url))
                .collect::<Result<_>>()?,
            head_start: self.head_start,
            is_http3_only: self.is_http3_only,
            simulated_udp: self.simulated_udp,
        };
        Ok(Http3Adapter::new(self.tcp, settings))
    }
}

fn authority_of(url: &str) -> Result<Authority> {
    let url = parse_url(url, None)?;
    match url.authority() {
        Some(authority) if url.scheme() == Some(&Scheme::HTTPS) => Ok(authority.clone()),
        _ => Err(Error::bad_option("known_origin", "HTTP/3 needs an https URL")),
    }
}

impl fmt::Debug for Http3Builder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Http3Builder").finish_non_exhaustive()
    }
}
