//! The UDP sockets that an adapter's connections share.

use std::future::pending;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::pin::pin;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use axios_core::__private::lock;
use axios_core::adapter::sleep;
use axios_core::{Error, ErrorKind};
use futures_util::future::{Either, select};
use quinn::{Endpoint, EndpointConfig};
use socket2::SockRef;
use tokio::sync::Semaphore;

use crate::builder::Settings;
use crate::runtime::Runtime;
use crate::timer::timeout;

/// The UDP receive buffer size to request. The operating system may grant less.
const RECEIVE_BUFFER_SIZE: usize = 4 << 20;
/// How long to wait for a handshake before probing whether the server's UDP port is closed.
const PORT_PROBE_DELAY: Duration = Duration::from_millis(100);
/// The most checks for a closed UDP port that run at once. Each uses a file descriptor.
const MAX_PORT_PROBES: usize = 16;
const PORT_PROBE_TIMEOUT: Duration = Duration::from_secs(1);

/// An adapter's quinn endpoints. Each has a socket and 3 MB of buffers, so connections share one endpoint
/// per reactor and address family. An endpoint is dropped when it has no connections left.
pub(crate) struct Endpoints {
    open: Mutex<Vec<(Key, Weak<Endpoint>)>>,
    port_probes: Semaphore,
}

#[derive(PartialEq)]
struct Key {
    reactor: u64,
    is_ipv4: bool,
}

impl Endpoints {
    pub(crate) fn new() -> Self {
        Self { open: Mutex::default(), port_probes: Semaphore::new(MAX_PORT_PROBES) }
    }

    pub(super) fn get(
        &self,
        settings: &Settings,
        runtime: &Runtime,
        peer: SocketAddr,
    ) -> io::Result<Arc<Endpoint>> {
        let key = Key { reactor: runtime.reactor, is_ipv4: peer.is_ipv4() };
        let mut open = lock(&self.open);
        open.retain(|(_, endpoint)| endpoint.strong_count() > 0);
        let known = open.iter().find(|(known, _)| *known == key);
        if let Some(endpoint) = known.and_then(|(_, endpoint)| endpoint.upgrade()) {
            return Ok(endpoint);
        }
        let endpoint = Arc::new(new_endpoint(settings, runtime, peer)?);
        open.push((key, Arc::downgrade(&endpoint)));
        drop(open);
        runtime.executor.spawn(Box::pin(keep_while_used(endpoint.clone())));
        Ok(endpoint)
    }

    /// Resolves to an error if the UDP port at `address` is closed or unreachable, and otherwise never
    /// resolves.
    ///
    /// quinn does not notice a closed port, so an `http3_only` call would wait for its whole timeout. A
    /// connected UDP socket does get the error, so this sends one byte from such a socket. Servers ignore a
    /// datagram that short.
    pub(super) async fn detect_closed_port(
        &self,
        settings: &Settings,
        address: SocketAddr,
    ) -> Error {
        if !settings.is_http3_only || settings.simulated_udp.is_some() {
            return pending().await;
        }
        sleep(PORT_PROBE_DELAY).await;
        let probe = async {
            let _permit = self.port_probes.acquire().await;
            let socket = bind(settings, address)?;
            socket.set_nonblocking(true)?;
            let socket = tokio::net::UdpSocket::from_std(socket)?;
            socket.connect(address).await?;
            socket.send(&[0]).await?;
            timeout(PORT_PROBE_TIMEOUT, socket.recv(&mut [0])).await.transpose()
        };
        match probe.await.map_err(|error| error.kind()) {
            // Windows reports a closed UDP port as a connection reset.
            Err(io::ErrorKind::ConnectionRefused | io::ErrorKind::ConnectionReset) => {
                Error::new(ErrorKind::ConnectionRefused, format!("connect ECONNREFUSED {address}"))
            }
            Err(kind @ (io::ErrorKind::NetworkUnreachable | io::ErrorKind::AddrNotAvailable)) => {
                Error::network(format!("cannot connect to {address}: {kind}"))
            }
            _ => pending().await,
        }
    }
}

/// Keeps `endpoint` alive until it has no connections. A closed or failed connection still uses the socket
/// for a few round trips.
async fn keep_while_used(endpoint: Arc<Endpoint>) {
    // A client accepts nothing, so `accept` returns only if the endpoint has failed.
    while let Either::Left(_) = select(pin!(endpoint.wait_idle()), pin!(endpoint.accept())).await {
        let is_about_to_connect = Arc::strong_count(&endpoint) > 1;
        if !is_about_to_connect {
            return;
        }
        sleep(Duration::from_millis(10)).await;
    }
}

fn new_endpoint(settings: &Settings, runtime: &Runtime, peer: SocketAddr) -> io::Result<Endpoint> {
    let runtime = Arc::new(runtime.clone());
    if let Some(bind) = settings.simulated_udp {
        let (config, socket) = bind();
        return Endpoint::new_with_abstract_socket(config, None, socket, runtime);
    }
    let socket = bind(settings, peer)?;
    let _ = SockRef::from(&socket).set_recv_buffer_size(RECEIVE_BUFFER_SIZE);
    Endpoint::new(EndpointConfig::default(), None, socket, runtime)
}

fn bind(settings: &Settings, peer: SocketAddr) -> io::Result<UdpSocket> {
    let any =
        if peer.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
    UdpSocket::bind((settings.transport.local_address().unwrap_or(any), 0))
}
