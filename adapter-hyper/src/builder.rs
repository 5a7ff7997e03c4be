//! Transport settings.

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

/// The settings of a [`Transport`]: pool, limits, HTTP versions, TLS and name resolution. A bad value
/// is kept, and fails [`build`](Self::build).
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
    /// Bounds connecting, with its name look-up, proxy and TLS; 30 s by default. Zero means none.
    pub fn connect_timeout(mut self, limit: Duration) -> Self {
        self.settings.connect_timeout = limit;
        self
    }

    /// Sets how long an unused connection is kept; 90 s by default.
    pub fn idle_timeout(mut self, limit: Duration) -> Self {
        self.settings.idle_timeout = limit;
        self
    }

    /// Stops using a connection once it is this old, so that its host's name is looked up again. Requests
    /// that are under way finish first. Zero, the default, means no limit.
    ///
    /// Each connection's age is shortened by up to a fifth, at random.
    #[doc(alias = "ttl", alias = "max_lifetime")]
    pub fn max_connection_age(mut self, age: Duration) -> Self {
        self.settings.max_age = age;
        self
    }

    /// Limits unused connections over all hosts. The oldest is closed first. The default is 256, or a
    /// quarter of the files that the process may open if that is less.
    pub fn max_idle_connections(mut self, count: usize) -> Self {
        self.settings.max_idle = count;
        self
    }

    /// Limits one host's busy connections, or HTTP/2 streams; 256 by default. Further calls
    /// queue in order. A streamed response stops counting once its headers arrive.
    pub fn max_connections_per_host(mut self, count: usize) -> Self {
        self.settings.max_per_host = count.min(tokio::sync::Semaphore::MAX_PERMITS);
        self
    }

    /// Limits a response's head, 1xx replies included; 256 KiB by default.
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

    /// Writes header names as `Content-Type` rather than `content-type`, for servers that tell them
    /// apart. HTTP/2 allows lower case only, so add [`http1_only`](Self::http1_only) if they offer it.
    pub fn http1_title_case_headers(mut self) -> Self {
        self.settings.title_case = true;
        self
    }

    /// Uses HTTP/2 without asking, even over plain TCP.
    pub fn http2_prior_knowledge(mut self) -> Self {
        self.settings.versions = Versions::Http2;
        self
    }

    /// Pings an HTTP/2 connection that has requests open and has been silent for `interval`, and
    /// closes it if nothing comes within `timeout`, which fails those requests. By default the
    /// interval is 15 s and the connection stays open, since the server may only be busy.
    ///
    /// A new request that meets a second of silence brings a ping too, and a connection takes no
    /// new requests while its ping is over two seconds late. A zero `interval` turns all that off.
    pub fn http2_pings(mut self, interval: Duration, timeout: Duration) -> Self {
        self.settings.ping_interval = interval;
        self.settings.ping_timeout = Some(timeout);
        self
    }

    /// Sets how many bytes of an HTTP/2 response may arrive before they are read. The window starts
    /// at `first`, and grows towards `largest` while it holds a download back. By default those are
    /// 2 MiB and 16 MiB, and 256 MiB is the most. The grown windows of one connection come to at most
    /// twice `largest`, and further calls take another. Over HTTP/3 the window stays at `first`.
    pub fn http2_window(mut self, first: u32, largest: u32) -> Self {
        self.settings.initial_window = first;
        self.settings.max_window = largest;
        self
    }

    /// Has the system probe a connection that has been silent for `idle`, every `interval`, and give
    /// it up after `probes` go unanswered. By default those are 15 s, 5 s and 3. A zero `idle` turns
    /// it off.
    pub fn tcp_keepalive(mut self, idle: Duration, interval: Duration, probes: u32) -> Self {
        self.settings.tcp.keepalive = Keepalive { idle, interval, probes };
        self
    }

    /// Gives a connection up when what was sent stays unacknowledged for this long; 30 s by default.
    /// Zero leaves it to the system, as an upgrade does by default. Only Linux and Android have this.
    pub fn tcp_user_timeout(mut self, limit: Duration) -> Self {
        self.settings.tcp.user_timeout = Some(limit);
        self
    }

    /// Connects from this local address, and so only to addresses of its family.
    pub fn local_address(mut self, address: impl Into<IpAddr>) -> Self {
        self.settings.tcp.local_address = Some(address.into());
        self
    }

    /// Looks up host names with your function instead of the system's.
    ///
    /// An error of yours, or an empty list, fails the call before anything is sent.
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

    /// Connects to these addresses for a host name, without looking it up. The URL still gives the
    /// port, the `Host` header and the name that the certificate must have.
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
        self.settings.given_addresses.insert(name, addresses.into_iter().collect());
        self
    }

    /// Connects only to addresses that your function allows, such as
    /// [`is_public_address`](crate::is_public_address), for URLs that your users supply.
    ///
    /// It sees the very address that would be dialled, for every redirect too. A call that would go
    /// through a proxy or a Unix socket fails, since its address could not be checked.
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

    /// Opens the stream to a host and port with your function instead of TCP. Proxies and TLS
    /// are laid over it.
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

    /// Reads `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy` from these pairs instead of
    /// the process's environment, which is otherwise read once, at the first request.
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

    /// Reads the proxy settings of Windows or macOS now, and uses them where the environment names no
    /// proxy. Other systems have only the environment.
    pub fn system_proxy(mut self) -> Self {
        self.settings.system_proxies = proxy::of_system();
        self
    }

    /// Makes the adapter.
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
            let fault = "the first must be at least 1, and the largest between that and 256 MiB";
            return Err(bad_setting("http2_window", fault));
        }
        if self.settings.connector.is_some() && self.settings.tcp != TcpOptions::default() {
            return Err(bad_setting(
                "connector",
                "set the local address and TCP options in your function",
            ));
        }
        let Settings { given_addresses, address_filter, connector, .. } = &self.settings;
        if connector.is_some() && (address_filter.is_some() || !given_addresses.is_empty()) {
            return Err(bad_setting(
                "connector",
                "choose and check the addresses in your function",
            ));
        }
        let is_name =
            |host: &str| !host.is_empty() && !host.contains(':') && host.parse::<IpAddr>().is_err();
        if !given_addresses.iter().all(|(host, addresses)| is_name(host) && !addresses.is_empty()) {
            return Err(bad_setting(
                "resolve",
                "give a host name without a port, and at least one address",
            ));
        }
        self.settings.tcp.check().map_err(|(name, fault)| bad_setting(name, fault))?;
        self.settings.tls.check()?;
        Ok(Transport::with(self.settings, Arc::new(R::default())))
    }
}

impl<R> fmt::Debug for TransportBuilder<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TransportBuilder").finish_non_exhaustive()
    }
}
