//! The builder for a `Transport`'s settings.

use std::fmt;
use std::io;
use std::marker::PhantomData;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axios_core::Result;
use futures_io::{AsyncRead, AsyncWrite};

use crate::proxy::{self, Environment};
use crate::runtime::{Compat, Runtime};
use crate::settings::{Settings, Versions, bad_setting};
use crate::tcp::{Keepalive, TcpOptions};
use crate::transport::Transport;

/// Builds a [`Transport`] with custom settings: connection pool, limits, HTTP versions, TLS and name
/// resolution. Setters do not fail. An invalid value is reported by [`build`](Self::build).
///
/// ```
/// # use std::time::Duration;
/// # use axios_adapter_hyper::HyperAdapter;
/// # fn example(client: axios_core::ClientBuilder) -> axios_core::Result<axios_core::Client> {
/// let adapter = HyperAdapter::builder().connect_timeout(Duration::from_secs(5)).build()?;
/// client.adapter(adapter).build()
/// # }
/// ```
#[must_use]
pub struct TransportBuilder<R> {
    pub(crate) settings: Settings,
    pub(crate) runtime: PhantomData<R>,
}

impl<R: Runtime + Default> TransportBuilder<R> {
    /// Limits the time to connect, including the DNS lookup, the proxy and the TLS handshake. The default
    /// is 30 s, and zero means no limit.
    ///
    /// If connecting takes over half a second, the adapter starts a second attempt in parallel, to another
    /// of the host's addresses if there is one. More attempts follow at growing intervals of up to 2 s. The
    /// first to finish is used, and the others are closed.
    pub fn connect_timeout(mut self, limit: Duration) -> Self {
        self.settings.connect_timeout = limit;
        self
    }

    /// Sets how long an idle connection stays in the pool; 90 s by default.
    ///
    /// A server's `Keep-Alive: timeout=N` header shortens this time to one second less than N.
    pub fn idle_timeout(mut self, limit: Duration) -> Self {
        self.settings.idle_timeout = limit;
        self
    }

    /// Stops reusing a connection once it is this old, so that the host name is looked up again. Requests
    /// in flight finish first. Zero, the default, means no limit.
    ///
    /// Each connection's limit is shortened by up to 20%, at random, so that they do not all expire
    /// together.
    #[doc(alias = "ttl", alias = "max_lifetime")]
    pub fn max_connection_age(mut self, age: Duration) -> Self {
        self.settings.max_age = age;
        self
    }

    /// Limits the number of idle connections, over all hosts. The one that has been idle longest is closed
    /// first. The default is 256, or a quarter of the process's limit on open files if that is less.
    pub fn max_idle_connections(mut self, count: usize) -> Self {
        self.settings.max_idle = count;
        self
    }

    /// Limits the busy connections, or HTTP/2 streams, to one host; 256 by default. Further calls queue in
    /// order. A streamed response stops counting once its headers arrive. Each async runtime that uses the
    /// adapter has a separate count.
    ///
    /// The adapter's connections to all hosts together leave some file descriptors for the rest of the
    /// program: an eighth of the process's limit, but at most 64. When descriptors run short, the
    /// adapter closes its idle connections, and new connections wait for a descriptor, within
    /// `connect_timeout`. If no descriptor is freed, the adapter still tries to open one more connection each
    /// second.
    pub fn max_connections_per_host(mut self, count: usize) -> Self {
        self.settings.max_per_host = count.min(tokio::sync::Semaphore::MAX_PERMITS);
        self
    }

    /// Limits the size of a response's status line and headers, including any 1xx responses before the final
    /// one. The default is 256 KiB.
    pub fn max_head_size(mut self, bytes: usize) -> Self {
        self.settings.max_head_size = bytes;
        self
    }

    /// Limits the number of a response's headers; 1,000 by default, and 16,000 at most.
    pub fn max_headers(mut self, count: usize) -> Self {
        self.settings.max_headers = count;
        self
    }

    /// Never uses HTTP/2.
    pub fn http1_only(mut self) -> Self {
        self.settings.versions = Versions::Http1;
        self
    }

    /// Writes header names as `Content-Type` rather than `content-type`, for servers that are
    /// case-sensitive. WebSocket headers are written as in `Sec-WebSocket-Key`. HTTP/2 allows only lower
    /// case, so add [`http1_only`](Self::http1_only) if the server offers HTTP/2.
    pub fn http1_title_case_headers(mut self) -> Self {
        self.settings.title_case = true;
        self
    }

    /// Uses HTTP/2 without negotiating it, even over plain TCP (h2c).
    pub fn http2_prior_knowledge(mut self) -> Self {
        self.settings.versions = Versions::Http2;
        self
    }

    /// Configures HTTP/2 keep-alive pings. A connection that has open requests is pinged after `interval`
    /// of silence. If nothing is received within `timeout`, the connection is closed and those requests
    /// fail. By default the interval is 15 s and the connection is never closed, since the server may only
    /// be busy.
    ///
    /// A ping is also sent when a new request is followed by a second of silence. A connection takes no new
    /// requests while its ping has been unacknowledged for over two seconds. A zero `interval` turns off
    /// all of these pings.
    pub fn http2_pings(mut self, interval: Duration, timeout: Duration) -> Self {
        self.settings.ping_interval = interval;
        self.settings.ping_timeout = Some(timeout);
        self
    }

    /// Sets the HTTP/2 flow-control window: how many bytes of a response the server is allowed to send before
    /// you read them. The window starts at `first`, and grows towards `largest` while its size is what limits
    /// a download's speed. The defaults are 2 MiB and 16 MiB, and the maximum is 256 MiB.
    ///
    /// Once a connection's window has grown, the windows of its streams add up to at most twice `largest`,
    /// and further calls use another connection. Over HTTP/3 the window stays at `first`.
    pub fn http2_window(mut self, first: u32, largest: u32) -> Self {
        self.settings.initial_window = first;
        self.settings.max_window = largest;
        self
    }

    /// Configures TCP keepalive. After `idle` without traffic, the operating system sends a probe every
    /// `interval`, and closes the connection when `probes` of them go unacknowledged. The defaults are 15
    /// s, 5 s and 3. A zero `idle` turns keepalive off.
    pub fn tcp_keepalive(mut self, idle: Duration, interval: Duration, probes: u32) -> Self {
        self.settings.tcp.keepalive = Keepalive { idle, interval, probes };
        self
    }

    /// Sets `TCP_USER_TIMEOUT`: a connection is closed when sent data stays unacknowledged for this long.
    /// The default is 30 s. Zero uses the operating system's behaviour, which is the default for upgraded
    /// connections such as WebSockets. Only Linux and Android have this option.
    pub fn tcp_user_timeout(mut self, limit: Duration) -> Self {
        self.settings.tcp.user_timeout = Some(limit);
        self
    }

    /// Binds connections to this local address. Only remote addresses of the same IP version are then used.
    pub fn local_address(mut self, address: impl Into<IpAddr>) -> Self {
        self.settings.tcp.local_address = Some(address.into());
        self
    }

    /// Resolves host names with your function instead of the system's DNS resolver.
    ///
    /// If your function returns an error or an empty list, the call fails before anything is sent.
    ///
    /// ```
    /// # use axios_adapter_hyper::HyperAdapter;
    /// # fn example() -> Result<(), Box<dyn std::error::Error>> {
    /// let transport = HyperAdapter::builder()
    ///     .resolver(async |host| match host.as_str() {
    ///         "orders.internal" => Ok(vec![[10, 0, 0, 7].into()]),
    ///         _ => Err(std::io::ErrorKind::NotFound.into()),
    ///     })
    ///     .build()?;
    /// # Ok(()) }
    /// ```
    pub fn resolver<F>(mut self, resolve: impl Fn(String) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = io::Result<Vec<IpAddr>>> + Send + 'static,
    {
        self.settings.resolver = Some(Box::new(move |host| Box::pin(resolve(host))));
        self
    }

    /// Overrides DNS for one host name, and connects to these addresses instead. The URL still determines
    /// the port, the `Host` header and the name that the certificate must have.
    ///
    /// ```
    /// # use axios_adapter_hyper::HyperAdapter;
    /// # fn example() -> Result<(), Box<dyn std::error::Error>> {
    /// let transport = HyperAdapter::builder().resolve("api.example.com", [[127, 0, 0, 1].into()]).build()?;
    /// # Ok(()) }
    /// ```
    #[doc(alias = "resolve_to_addrs")]
    pub fn resolve(
        mut self,
        host: impl AsRef<str>,
        addresses: impl IntoIterator<Item = IpAddr>,
    ) -> Self {
        let url = axios_core::parse_url(&format!("http://{}", host.as_ref()), None);
        let name = url.ok().and_then(|url| Some(url.authority()?.to_string()));
        let name = name.unwrap_or_default().trim_end_matches('.').to_owned();
        self.settings.address_overrides.insert(name, addresses.into_iter().collect());
        self
    }

    /// Connects only to IP addresses that your function allows. Use it with
    /// [`is_public_address`](crate::is_public_address) to prevent SSRF when you fetch URLs that users
    /// supply.
    ///
    /// The filter sees the exact address that is about to be connected to, for every redirect too. A call
    /// through a proxy or a Unix socket fails, since its final address cannot be checked.
    ///
    /// ```
    /// # use axios_adapter_hyper::HyperAdapter;
    /// # fn example() -> Result<(), Box<dyn std::error::Error>> {
    /// # use axios_adapter_hyper::is_public_address;
    /// let transport = HyperAdapter::builder().address_filter(is_public_address).build()?;
    /// # Ok(()) }
    /// ```
    #[doc(alias = "ssrf")]
    pub fn address_filter(
        mut self,
        is_allowed: impl Fn(IpAddr) -> bool + Send + Sync + 'static,
    ) -> Self {
        self.settings.address_filter = Some(Box::new(is_allowed));
        self
    }

    /// Opens the byte stream to a host and port with your function instead of TCP. Proxy handshakes and TLS
    /// run on top of the stream that you return.
    pub fn connector<F, T>(
        mut self,
        connect: impl Fn(String, u16) -> F + Send + Sync + 'static,
    ) -> Self
    where
        F: Future<Output = io::Result<T>> + Send + 'static,
        T: AsyncRead + AsyncWrite + Send + Unpin + 'static,
    {
        self.settings.connector = Some(Box::new(move |host, port| {
            let connecting = connect(host, port);
            Box::pin(async {
                let stream = connecting.await?;
                Ok(Box::new(Compat(stream, |_| None)) as _)
            })
        }));
        self
    }

    /// Reads `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy` from these pairs instead of the
    /// process's environment, which by default is read once, at the first request.
    ///
    /// ```
    /// # use axios_adapter_hyper::HyperAdapter;
    /// # fn example() -> Result<(), Box<dyn std::error::Error>> {
    /// let variables = [("https_proxy", "http://proxy.example.com:3128"), ("no_proxy", ".internal")];
    /// let transport = HyperAdapter::builder().proxy_env(variables).build()?;
    /// # Ok(()) }
    /// ```
    pub fn proxy_env<'a>(
        mut self,
        variables: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Self {
        let variables: Vec<_> = variables.into_iter().collect();
        let find = |name: &str| {
            variables.iter().find(|(key, _)| *key == name).map(|(_, value)| (*value).to_owned())
        };
        self.settings.environment = Environment::read(&find).into();
        self
    }

    /// Reads the proxy settings of Windows or macOS now, including the bypass list. They apply where the
    /// environment variables name no proxy. On other systems this does nothing.
    ///
    /// Under the system's settings, loopback addresses bypass the proxy, and a SOCKS proxy is assumed to
    /// speak SOCKS5. Proxy auto-config (PAC) scripts are not run: if the system has a script and no fixed
    /// proxy, calls fail. Automatic discovery (WPAD) is ignored.
    pub fn system_proxy(mut self) -> Self {
        self.settings.system_proxies = proxy::of_system();
        self
    }

    /// Builds the adapter.
    ///
    /// # Errors
    /// If a setting has a bad value, such as a certificate that cannot be read.
    pub fn build(self) -> Result<Transport<R>> {
        if self.settings.max_per_host == 0 {
            return Err(bad_setting("max_connections_per_host", "it must be at least 1"));
        }
        if self.settings.max_headers > 16_000 {
            return Err(bad_setting("max_headers", "it must be at most 16,000"));
        }
        if !self.settings.ping_interval.is_zero()
            && self.settings.ping_timeout == Some(Duration::ZERO)
        {
            return Err(bad_setting("http2_pings", "the timeout must be above zero"));
        }
        let Settings { initial_window, max_window, .. } = self.settings;
        if initial_window == 0 || initial_window > max_window || max_window > 256 << 20 {
            let reason = "the first must be at least 1, and the largest between that and 256 MiB";
            return Err(bad_setting("http2_window", reason));
        }
        if self.settings.connector.is_some() && self.settings.tcp != TcpOptions::default() {
            return Err(bad_setting(
                "connector",
                "set the local address and TCP options in your function",
            ));
        }
        let Settings { address_overrides, address_filter, connector, .. } = &self.settings;
        if connector.is_some() && (address_filter.is_some() || !address_overrides.is_empty()) {
            return Err(bad_setting(
                "connector",
                "choose and check the addresses in your function",
            ));
        }
        let is_name =
            |host: &str| !host.is_empty() && !host.contains(':') && host.parse::<IpAddr>().is_err();
        if !address_overrides.iter().all(|(host, addresses)| is_name(host) && !addresses.is_empty())
        {
            return Err(bad_setting(
                "resolve",
                "give a host name without a port, and at least one address",
            ));
        }
        self.settings.tcp.check().map_err(|(name, reason)| bad_setting(name, reason))?;
        self.settings.tls.check()?;
        Ok(Transport::with(self.settings, Arc::new(R::default())))
    }
}

impl<R> fmt::Debug for TransportBuilder<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TransportBuilder").finish_non_exhaustive()
    }
}
