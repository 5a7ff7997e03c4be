//! From a host name to a QUIC connection.

use std::future::pending;
use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axios_adapter_hyper::__private::{ConnectInfo, race};
use axios_core::adapter::sleep;
use axios_core::{Error, ErrorKind, Result};
use futures_util::FutureExt;
use futures_util::future::{Either, select};
use quinn::crypto::rustls::QuicClientConfig;
use quinn::{ConnectionError, Endpoint, EndpointConfig, TransportConfig};
use rustls::client::Resumption;
use socket2::SockRef;
use tokio::sync::watch;

use super::idle_limit::Observed;
use super::{Connection, Kept, control};
use crate::builder::Settings;
use crate::runtime::Runtime;
use crate::timer::timeout;

/// How long an address has to itself before the next is tried too. Two fit in the head start.
const ATTEMPT_DELAY: Duration = Duration::from_millis(100);
/// How long an attempt may go on where calls have TCP to take meanwhile.
const MAX_OPTIONAL_TIME: Duration = Duration::from_secs(10);
/// After this much silence a connection is given up, with its requests.
const MAX_IDLE_TIME: Duration = Duration::from_secs(30);
/// How many bytes of a response may arrive before they are read.
const STREAM_WINDOW: u32 = 8 << 20;
/// What the system is asked to hold of datagrams that are unread. It may grant less.
const RECEIVE_BUFFER_SIZE: usize = 4 << 20;

pub(crate) struct Target {
    pub(crate) host: String,
    pub(crate) port: u16,
    /// The origin's host, which the certificate must be for.
    pub(crate) name: String,
}

/// What the calls that wait for an attempt are told.
pub(crate) enum Progress {
    Young,
    PastHeadStart,
    Ended(Result<()>),
}

pub(crate) async fn connect(
    settings: &Settings,
    runtime: &Runtime,
    target: &Target,
    tell: &watch::Sender<Progress>,
) -> Result<Kept> {
    // TCP would have to wait for the roots too, so the head start begins once they are loaded.
    let tls = tls_config(settings, target).await?;
    let mut limit = settings.transport.connect_timeout();
    if limit.is_zero() {
        limit = Duration::MAX;
    }
    if !settings.is_http3_only {
        limit = limit.min(MAX_OPTIONAL_TIME);
    }
    let opening = AssertUnwindSafe(open(settings, runtime, target, tls)).catch_unwind();
    let mut opening = pin!(timeout(limit, opening));
    let outcome = match timeout(settings.head_start, opening.as_mut()).await {
        Some(outcome) => outcome,
        None => {
            tell.send_replace(Progress::PastHeadStart);
            opening.await
        }
    };
    let caught = outcome.ok_or_else(|| timed_out(target, limit))?;
    caught.unwrap_or_else(|_| Err(Error::network("the resolver or the address filter panicked")))
}

async fn tls_config(settings: &Settings, target: &Target) -> Result<Arc<QuicClientConfig>> {
    let mut config = settings.transport.rustls_0_23(&target.name).await?;
    config.alpn_protocols = vec![b"h3".to_vec()];
    // Nothing is sent in 0-RTT, so to resume would save no round trip, and the tickets are TCP's.
    config.enable_early_data = false;
    config.resumption = Resumption::disabled();
    let unfit = |_| Error::new(ErrorKind::NotSupported, "HTTP/3 needs TLS 1.3 with AES-128-GCM");
    QuicClientConfig::try_from(config).map(Arc::new).map_err(unfit)
}

async fn open(
    settings: &Settings,
    runtime: &Runtime,
    target: &Target,
    tls: Arc<QuicClientConfig>,
) -> Result<Kept> {
    let mut info = ConnectInfo::begin();
    let addresses = settings.transport.addresses(&target.host, target.port).await?;
    if target.host.parse::<IpAddr>().is_err() {
        info.dns = info.lap();
    }
    let tls = &tls;
    let connect = |address| async move {
        let handshake = pin!(handshake(settings, runtime, target, tls.clone(), address));
        match select(handshake, pin!(refusal(settings, address))).await {
            Either::Left((outcome, _)) => outcome,
            Either::Right((error, _)) => Err(error),
        }
    };
    let winner = race(addresses, settings.transport.local_address(), ATTEMPT_DELAY, connect).await;
    let no_address =
        || Error::network(format!("{} has no address of the local_address's family", target.host));
    let ((quic, idle_limit), address) = winner.ok_or_else(no_address)??;
    info.remote_addr = Some(address);
    // QUIC reaches the host and secures the connection in one step.
    info.tls = info.lap();
    let mut stream = quic.open_uni().await.map_err(|cause| explain(&target.name, cause))?;
    stream.write_all(&control::greeting()).await.map_err(Error::network)?;
    Ok(Connection::start(
        runtime,
        quic,
        stream,
        idle_limit,
        info,
        settings.transport.idle_timeout(),
    ))
}

/// Gives the connection, and after how much silence it ends.
async fn handshake(
    settings: &Settings,
    runtime: &Runtime,
    target: &Target,
    tls: Arc<QuicClientConfig>,
    address: SocketAddr,
) -> Result<(quinn::Connection, Duration)> {
    let cannot_connect = |cause: &dyn std::fmt::Display| {
        Error::network(format!("cannot connect to {address}: {cause}"))
    };
    let idle_timeout = Arc::<OnceLock<Duration>>::default();
    let mut config = quinn::ClientConfig::new(Arc::new(Observed {
        inner: tls,
        idle_timeout: idle_timeout.clone(),
    }));
    let mut transport = TransportConfig::default();
    transport.max_idle_timeout(MAX_IDLE_TIME.try_into().ok());
    transport.stream_receive_window(STREAM_WINDOW.into());
    transport.max_concurrent_bidi_streams(0_u32.into());
    transport.datagram_receive_buffer_size(None);
    config.transport_config(Arc::new(transport));

    let endpoint = endpoint(settings, runtime, address).map_err(|cause| cannot_connect(&cause))?;
    let connecting = endpoint.connect_with(config, address, &target.name);
    let quic = match connecting.map_err(|cause| cannot_connect(&cause))?.await {
        Ok(quic) => quic,
        Err(ConnectionError::TimedOut) => return Err(timed_out(target, MAX_IDLE_TIME)),
        Err(cause) => return Err(explain(&target.name, cause)),
    };
    let idle_limit = idle_timeout.get().map_or(MAX_IDLE_TIME, |&theirs| theirs.min(MAX_IDLE_TIME));
    Ok((quic, idle_limit))
}

fn endpoint(settings: &Settings, runtime: &Runtime, peer: SocketAddr) -> io::Result<Endpoint> {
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

/// quinn does not hear that a port is closed, and a call with no TCP to take would wait for its
/// timeout. A connected socket does hear it. Servers drop a datagram that is this short.
async fn refusal(settings: &Settings, address: SocketAddr) -> Error {
    if !settings.is_http3_only || settings.simulated_udp.is_some() {
        return pending().await;
    }
    sleep(ATTEMPT_DELAY).await;
    let knock = async {
        let socket = bind(settings, address)?;
        socket.set_nonblocking(true)?;
        let socket = tokio::net::UdpSocket::from_std(socket)?;
        socket.connect(address).await?;
        socket.send(&[0]).await?;
        socket.recv(&mut [0]).await
    };
    match knock.await.map_err(|fault| fault.kind()) {
        // Windows calls it a reset.
        Err(io::ErrorKind::ConnectionRefused | io::ErrorKind::ConnectionReset) => {
            Error::new(ErrorKind::ConnectionRefused, format!("connect ECONNREFUSED {address}"))
        }
        Err(kind @ (io::ErrorKind::NetworkUnreachable | io::ErrorKind::AddrNotAvailable)) => {
            Error::network(format!("cannot connect to {address}: {kind}"))
        }
        _ => pending().await,
    }
}

fn timed_out(target: &Target, limit: Duration) -> Error {
    let Target { host, port, .. } = target;
    let message =
        format!("connect timeout of {}ms exceeded for {host}:{port}, over UDP", limit.as_millis());
    Error::new(ErrorKind::Timeout, message)
}

pub(crate) fn explain(host: &str, cause: ConnectionError) -> Error {
    const TLS_ALERTS: std::ops::Range<u64> = 0x100..0x200;
    let reason = match &cause {
        ConnectionError::TransportError(ours) if TLS_ALERTS.contains(&ours.code.into()) => {
            ours.reason.clone()
        }
        ConnectionError::ConnectionClosed(theirs)
            if TLS_ALERTS.contains(&theirs.error_code.into()) =>
        {
            let alert = u64::from(theirs.error_code) - TLS_ALERTS.start;
            format!(
                "it sent alert {alert}; it may want a client_certificate, or not serve HTTP/3 for this name"
            )
        }
        _ => return Error::network(format!("the QUIC connection to {host} ended: {cause}")),
    };
    Error::new(ErrorKind::Tls, format!("Network Error: TLS with {host} failed: {reason}"))
}
