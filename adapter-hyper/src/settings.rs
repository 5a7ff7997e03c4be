//! The settings that `TransportBuilder` collects.

use std::collections::HashMap;
use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{fmt, io};

use axios_core::__private::max_descriptors;
use axios_core::{BoxFuture, Error, ErrorKind};
use futures_util::FutureExt;

use crate::proxy::Environment;
use crate::runtime::{Connecting, Runtime, isolate};
use crate::tcp::TcpOptions;
use crate::tls::Tls;

/// A `Transport`'s settings and its runtime.
pub(crate) struct Setup {
    pub(crate) settings: Arc<Settings>,
    pub(crate) runtime: Arc<dyn Runtime>,
}

impl Setup {
    /// Spawns a task that uses sockets and returns nothing.
    pub(crate) fn spawn(&self, task: impl Future<Output = ()> + Send + 'static) {
        let task = isolate(self.settings.has_users_sockets(), task.map(Ok));
        self.runtime.spawn(Box::pin(task.map(drop)));
    }
}

type Resolver = dyn Fn(String) -> BoxFuture<'static, io::Result<Vec<IpAddr>>> + Send + Sync;
pub(crate) type AddressFilter = dyn Fn(IpAddr) -> bool + Send + Sync;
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
    /// The maximum age of a connection. Zero means no limit.
    pub(crate) max_age: Duration,
    pub(crate) max_idle: usize,
    pub(crate) max_per_host: usize,
    pub(crate) max_head_size: usize,
    pub(crate) max_headers: usize,
    pub(crate) versions: Versions,
    pub(crate) title_case: bool,
    pub(crate) tcp: TcpOptions,
    /// The silence after which an HTTP/2 connection is pinged. Zero turns pings off.
    pub(crate) ping_interval: Duration,
    /// How long to wait for an answer to a ping before closing the connection. `None` means never close it.
    pub(crate) ping_timeout: Option<Duration>,
    pub(crate) initial_window: u32,
    pub(crate) max_window: u32,
    pub(crate) resolver: Option<Box<Resolver>>,
    /// Fixed addresses from `resolve`, keyed by host name in lower case without a trailing dot.
    pub(crate) address_overrides: HashMap<String, Vec<IpAddr>>,
    pub(crate) address_filter: Option<Box<AddressFilter>>,
    pub(crate) connector: Option<Box<Connector>>,
    pub(crate) environment: OnceLock<Environment>,
    pub(crate) system_proxies: Option<Environment>,
    pub(crate) tls: Tls,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            connect_timeout: Duration::from_secs(30),
            idle_timeout: Duration::from_secs(90),
            max_age: Duration::ZERO,
            max_idle: (max_descriptors() / 4).min(256),
            max_per_host: 256,
            max_head_size: 256 * 1024,
            max_headers: 1000,
            versions: Versions::Negotiate,
            title_case: false,
            tcp: TcpOptions::default(),
            ping_interval: Duration::from_secs(15),
            ping_timeout: None,
            initial_window: 2 << 20,
            max_window: 16 << 20,
            resolver: None,
            address_overrides: HashMap::new(),
            address_filter: None,
            connector: None,
            environment: OnceLock::new(),
            system_proxies: None,
            tls: Tls::default(),
        }
    }
}

impl Settings {
    /// True if the user has supplied a resolver or a connector.
    pub(crate) fn has_resolver_or_connector(&self) -> bool {
        self.resolver.is_some() || self.connector.is_some()
    }

    pub(crate) fn has_users_code_in_dialing(&self) -> bool {
        self.has_resolver_or_connector()
            || self.address_filter.is_some()
            || self.tls.has_users_code()
    }

    /// True if reading or writing a socket runs the user's code, as it does with a custom connector.
    pub(crate) fn has_users_sockets(&self) -> bool {
        self.connector.is_some()
    }
}

pub(crate) fn bad_setting(name: &str, reason: impl fmt::Display) -> Error {
    Error::new(ErrorKind::BadOption, format!("bad value for {name}: {reason}"))
}
