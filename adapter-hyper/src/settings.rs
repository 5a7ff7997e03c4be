//! What a transport's builder has decided.

use std::net::IpAddr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{fmt, io};

use axios_core::{BoxFuture, Error, ErrorKind};

use crate::proxy::Environment;
use crate::runtime::{Connecting, Runtime};
use crate::tcp::TcpOptions;
use crate::tls::Tls;

/// A transport's settings and its runtime.
pub(crate) struct Setup {
    pub(crate) settings: Arc<Settings>,
    pub(crate) runtime: Arc<dyn Runtime>,
}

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
    pub(crate) title_case: bool,
    pub(crate) tcp: TcpOptions,
    /// Zero turns pings off.
    pub(crate) ping_interval: Duration,
    /// `None` if a late ping never closes the connection.
    pub(crate) ping_timeout: Option<Duration>,
    pub(crate) initial_window: u32,
    pub(crate) max_window: u32,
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
            title_case: false,
            tcp: TcpOptions::default(),
            ping_interval: Duration::from_secs(15),
            ping_timeout: None,
            initial_window: 2 << 20,
            max_window: 16 << 20,
            resolver: None,
            connector: None,
            environment: OnceLock::new(),
            tls: Tls::default(),
        }
    }
}

pub(crate) fn bad_setting(name: &str, fault: impl fmt::Display) -> Error {
    Error::new(ErrorKind::BadOption, format!("bad value for {name}: {fault}"))
}
