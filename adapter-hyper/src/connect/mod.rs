//! Opening a connection: the socket, then any proxy, then TLS, then HTTP.

mod addresses;
mod dial;
mod public;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use axios_core::__private::Permit;
use axios_core::{Error, ErrorKind, ProxyProtocol, Result};

use crate::exchange::ConnectInfo;
use crate::route::{Route, Via};
use crate::settings::{Setup, Versions};
use crate::socket::Socket;
use crate::tcp::TcpOptions;
use crate::{http1, http2, proxy};
pub use addresses::{Address, AddressWatch, Addresses};
pub(crate) use dial::candidates;
pub use dial::race;
pub use public::is_public_address;

pub(crate) enum Opened {
    Http1(Box<http1::Connection>),
    Http2(Arc<http2::Connection>, http2::PendingSettings),
}

impl Opened {
    /// Attaches a slot in the file descriptor limit to the connection, to be released when the socket closes.
    pub(crate) fn holding(mut self, permit: Permit) -> Self {
        match &mut self {
            Self::Http1(connection) => connection.socket_permit = Some(permit),
            Self::Http2(connection, _) => connection.hold(permit),
        }
        self
    }
}

/// A stream after its TLS handshake.
pub(crate) struct Secured {
    pub(crate) socket: Box<dyn Socket>,
    pub(crate) is_http2: bool,
    /// The server's leaf certificate, in DER.
    pub(crate) certificate: Option<Arc<[u8]>>,
}

/// The state that the steps of one connection attempt share.
struct Attempt<'a> {
    setup: &'a Setup,
    tcp: TcpOptions,
    addresses: &'a Addresses,
    info: ConnectInfo,
}

pub(crate) async fn open(
    setup: &Setup,
    route: &Route,
    versions: Versions,
    tcp: TcpOptions,
    addresses: &Addresses,
    counter: &Arc<()>,
) -> Result<Opened> {
    let mut attempt =
        Attempt { setup, tcp, addresses, info: ConnectInfo::begin(setup.settings.max_age) };
    let mut socket = open_stream(&mut attempt, route).await?;
    let mut info = attempt.info;
    info.connect = info.lap();
    let mut multiplexed = versions == Versions::Http2;
    if route.secure {
        let secured = setup.settings.tls.connect(socket, route.host(), versions).await?;
        socket = secured.socket;
        multiplexed = multiplexed || secured.is_http2;
        info.certificate = secured.certificate;
        info.tls = info.lap();
    }
    if let Some(address) = &info.address {
        address.end_handshake();
    }
    info.counter = Some(counter.clone());
    if multiplexed {
        let (connection, pending_settings) = http2::Connection::open(socket, info, setup).await?;
        return Ok(Opened::Http2(connection, pending_settings));
    }
    http1::Connection::open(socket, info, route, &setup.settings).await.map(Opened::Http1)
}

pub(crate) fn timed_out(route: &Route, limit: Duration) -> Error {
    let limit = limit.as_millis();
    let to = address(route.host(), route.port());
    Error::new(ErrorKind::Timeout, format!("connect timeout of {limit}ms exceeded for {to}"))
}

/// Opens a byte stream to the origin server, or to the HTTP proxy that will forward requests to it.
async fn open_stream(attempt: &mut Attempt<'_>, route: &Route) -> Result<Box<dyn Socket>> {
    let setup = attempt.setup;
    let (proxy, headers) = match route.via.as_deref() {
        None => return dial::dial(attempt, route.host(), route.port(), "").await,
        Some(Via::Unix(path)) => {
            let connected = setup.runtime.connect_unix(path.clone()).await;
            return connected.map_err(|cause| unreachable(&path.display().to_string(), cause));
        }
        Some(Via::Proxy { proxy, headers, .. }) => (proxy, headers),
    };
    let mut socket = dial::dial(attempt, proxy.host(), proxy.port(), "the proxy ").await?;
    let handshake = match proxy.protocol() {
        ProxyProtocol::Socks5 => {
            let addresses = dial::resolve(setup, route.host(), route.port()).await?;
            // SOCKS5 takes a single address, and a proxy is more likely to reach an IPv4 one.
            let chosen =
                addresses.iter().find(|address| address.is_ipv4()).unwrap_or(&addresses[0]);
            proxy::socks(&mut socket, proxy, &chosen.ip().to_string(), route.port()).await
        }
        ProxyProtocol::Socks5h => {
            proxy::socks(&mut socket, proxy, route.host(), route.port()).await
        }
        protocol => {
            if protocol == ProxyProtocol::Https {
                socket =
                    setup.settings.tls.connect(socket, proxy.host(), Versions::Http1).await?.socket;
            }
            if route.forwarded().is_some() {
                return Ok(socket);
            }
            let target = address(route.host(), route.port());
            proxy::tunnel(&mut socket, &target, headers).await
        }
    };
    match handshake {
        Ok(()) => Ok(socket),
        Err(cause) => {
            let proxy = address(proxy.host(), proxy.port());
            let error = Error::network(format!("the proxy {proxy}: {cause}"));
            let is_denied = cause.get_ref().is_some_and(|cause| cause.is::<proxy::AccessDenied>());
            Err(if is_denied { error.permanent() } else { error })
        }
    }
}

fn address(host: &str, port: u16) -> String {
    if host.contains(':') { format!("[{host}]:{port}") } else { format!("{host}:{port}") }
}

fn unreachable(to: &str, cause: io::Error) -> Error {
    let error = if cause.kind() == io::ErrorKind::ConnectionRefused {
        Error::new(ErrorKind::ConnectionRefused, format!("connect ECONNREFUSED {to}"))
    } else {
        Error::network(format!("cannot connect to {to}: {cause}"))
    };
    error.with_source(cause)
}
