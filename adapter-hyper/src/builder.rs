//! Transport settings.

use std::fmt;
use std::io;
use std::marker::PhantomData;
use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axios_core::{BoxFuture, Error, ErrorKind, Result};
use futures_io::{AsyncRead, AsyncWrite};

use crate::proxy::Environment;
use crate::runtime::{Compat, Connecting, Runtime};
use crate::tls::Tls;
use crate::transport::Transport;

type Resolver = dyn Fn(String) -> BoxFuture<'static, io::Result<Vec<IpAddr>>> + Send + Sync;
type Connector = dyn Fn(String, u16) -> Connecting + Send + Sync;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Versions {
    Negotiate,
    Http1,
    Http2,
}

pub(crate) struct Settings {
    pub(crate) connect_timeout: Duration,
    pub(crate) idle_timeout: Duration,
    pub(crate) max_idle: usize,
    pub(crate) max_per_host: usize,
    pub(crate) max_head_size: usize,
    pub(crate) max_headers: usize,
    pub(crate) versions: Versions,
    pub(crate) resolver: Option<Box<Resolver>>,
    pub(crate) connector: Option<Box<Connector>>,
    pub(crate) environment: OnceLock<Environment>,
    pub(crate) tls: Tls,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            connect_timeout: Duration::from_secs(30),
            idle_timeout: Duration::from_secs(90),
            max_idle: 256,
            max_per_host: 256,
            max_head_size: 256 * 1024,
            max_headers: 1000,
            versions: Versions::Negotiate,
            resolver: None,
            connector: None,
            environment: OnceLock::new(),
            tls: Tls::default(),
        }
    }
}

/// The settings of a [`Transport`]: pool, limits, HTTP versions, TLS and name resolution.
#[must_use]
pub struct TransportBuilder<R> {
    pub(crate) settings: Settings,
    pub(crate) runtime: PhantomData<R>,
}

pub(crate) fn bad_setting(name: &str, fault: impl fmt::Display) -> Error {
    Error::new(ErrorKind::BadOption, format!("bad value for {name}: {fault}"))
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

    /// Limits unused connections over all hosts; 256 by default. The oldest is closed first.
    pub fn max_idle_connections(mut self, count: usize) -> Self {
        self.settings.max_idle = count;
        self
    }

    /// Limits one host's busy connections, or HTTP/2 streams; 256 by default. Further calls
    /// queue in order. A streamed response gives up its place once its head has arrived.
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

    /// Uses HTTP/2 without asking, even over plain TCP.
    pub fn http2_prior_knowledge(mut self) -> Self {
        self.settings.versions = Versions::Http2;
        self
    }

    /// Looks up host names with your function instead of the system's.
    pub fn resolver<F>(mut self, resolve: impl Fn(String) -> F + Send + Sync + 'static) -> Self
    where
        F: Future<Output = io::Result<Vec<IpAddr>>> + Send + 'static,
    {
        self.settings.resolver = Some(Box::new(move |host| Box::pin(resolve(host))));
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
            Box::pin(async { Ok(Box::new(Compat(connecting.await?, |_| false)) as _) })
        }));
        self
    }

    /// Reads `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy` from these pairs instead of
    /// the process's environment, which is otherwise read once, at the first request.
    pub fn proxy_env<'a>(
        mut self,
        variables: impl IntoIterator<Item = (&'a str, &'a str)>,
    ) -> Self {
        let variables: Vec<_> = variables.into_iter().collect();
        let find =
            |name: &str| variables.iter().find(|(key, _)| *key == name).map(|it| it.1.to_owned());
        self.settings.environment = Environment::read(&find).into();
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
        self.settings.tls.check()?;
        Ok(Transport::with(self.settings, Arc::new(R::default())))
    }
}

impl<R> fmt::Debug for TransportBuilder<R> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TransportBuilder").finish_non_exhaustive()
    }
}
