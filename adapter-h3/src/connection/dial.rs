//! Resolves a host name and opens a QUIC connection to it.

use std::net::{IpAddr, SocketAddr};
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use axios_adapter_hyper::__private::{Addresses, ConnectInfo, dial_panicked, race};
use axios_core::{Error, ErrorKind, Result};
use futures_util::FutureExt;
use futures_util::future::{Either, select};
use quinn::crypto::rustls::QuicClientConfig;
use quinn::{ConnectionError, TransportConfig};
use rustls::client::Resumption;
use rustls::quic::{ClientConnection, Version};
use tokio::sync::watch;

use super::control;
use super::idle_limit::Observed;
use crate::builder::Settings;
use crate::runtime::Runtime;
use crate::timer::timeout;

/// The Happy Eyeballs delay before the next address is tried too. Two such delays fit in the default
/// `head_start`, the time that calls wait for QUIC before they use TCP.
const ATTEMPT_DELAY: Duration = Duration::from_millis(100);
/// The longest that a connection attempt may take when calls can fall back to TCP.
const MAX_CONNECT_TIME_WITH_FALLBACK: Duration = Duration::from_secs(10);
/// Our QUIC idle timeout. If nothing is received for this long, the connection and its requests fail.
const MAX_IDLE_TIME: Duration = Duration::from_secs(30);
/// The connection's flow-control window, shared by all of its responses. It is large enough for every
/// stream's window, so that unread streams cannot starve the others.
pub(super) const CONNECTION_WINDOW: u32 = 256 << 20;

pub(crate) struct Target {
    pub(crate) host: String,
    pub(crate) port: u16,
    /// The origin's host name, which the server's certificate must match.
    pub(crate) name: String,
    pub(crate) addresses: Arc<Addresses>,
}

/// A connection that is ready for requests.
pub(crate) struct Opened {
    pub(super) quic: quinn::Connection,
    /// Our HTTP/3 control stream. Dropping it would end the connection.
    pub(super) control: quinn::SendStream,
    /// The negotiated idle timeout: the shorter of ours and the server's.
    pub(super) idle_limit: Duration,
    pub(super) info: ConnectInfo,
}

/// The state of a connection attempt, as reported to the calls that wait for it.
pub(crate) enum Progress {
    WithinHeadStart,
    PastHeadStart,
    Ended(Result<()>),
}

pub(crate) async fn connect(
    settings: &Settings,
    runtime: &Runtime,
    target: &Target,
    progress: &watch::Sender<Progress>,
) -> Result<Opened> {
    // Load the root certificates before starting the `head_start` timer for the fallback to TCP, since a TCP
    // connection would have to wait for them too.
    let tls = tls_config(settings, target).await?;
    let mut limit = settings.transport.connect_timeout();
    if limit.is_zero() {
        limit = Duration::MAX;
    }
    if !settings.is_http3_only {
        limit = limit.min(MAX_CONNECT_TIME_WITH_FALLBACK);
    }
    let opening = AssertUnwindSafe(open(settings, runtime, target, tls)).catch_unwind();
    let mut opening = pin!(timeout(limit, opening));
    let outcome = match timeout(settings.head_start, opening.as_mut()).await {
        Some(outcome) => outcome,
        None => {
            progress.send_replace(Progress::PastHeadStart);
            opening.await
        }
    };
    let caught = outcome.ok_or_else(|| timed_out(target, limit))?;
    let has_users_code = settings.transport.has_users_code_in_dialing();
    let suspects = has_users_code.then_some("the resolver or the address filter");
    caught.unwrap_or_else(|panic| Err(dial_panicked(&*panic, suspects)))
}

async fn tls_config(settings: &Settings, target: &Target) -> Result<Arc<QuicClientConfig>> {
    let mut config = settings.transport.rustls_0_23(&target.name).await?;
    config.alpn_protocols = vec![b"h3".to_vec()];
    // We never use 0-RTT, so session resumption would save no round trip. Also, the session tickets in this
    // config belong to the TCP connections.
    config.enable_early_data = false;
    config.resumption = Resumption::disabled();
    let config = Arc::new(config);
    let unsupported =
        || Error::new(ErrorKind::NotSupported, "HTTP/3 needs TLS 1.3 with AES-128-GCM");
    // quinn also calls `ClientConnection::new`, and panics if it fails, so check a user's TLS config here
    // first.
    if settings.transport.has_users_code_in_tls() {
        let any_name = IpAddr::from([0; 4]).into();
        ClientConnection::new(config.clone(), Version::V1, any_name, Vec::new())
            .map_err(|_| unsupported())?;
    }
    QuicClientConfig::try_from(config).map(Arc::new).map_err(|_| unsupported())
}

async fn open(
    settings: &Settings,
    runtime: &Runtime,
    target: &Target,
    tls: Arc<QuicClientConfig>,
) -> Result<Opened> {
    let mut info = ConnectInfo::begin(settings.transport.max_connection_age());
    let mut addresses = settings.transport.addresses(&target.host, target.port).await?;
    target.addresses.sort(&mut addresses);
    if target.host.parse::<IpAddr>().is_err() {
        info.dns = info.lap();
    }
    let tls = &tls;
    let connect = |address| async move {
        let handshake = pin!(handshake(settings, runtime, target, tls.clone(), address));
        match select(handshake, pin!(settings.endpoints.detect_closed_port(settings, address)))
            .await
        {
            Either::Left((outcome, _)) => outcome,
            Either::Right((error, _)) => Err(error),
        }
    };
    let winner = race(addresses, settings.transport.local_address(), ATTEMPT_DELAY, connect).await;
    let no_address =
        || Error::network(format!("{} has no address of the local_address's family", target.host));
    let ((quic, idle_limit), address) = winner.ok_or_else(no_address)??;
    info.remote_addr = Some(address);
    info.address = target.addresses.get(address);
    // QUIC connects and negotiates TLS in one handshake, so the whole time is reported as `tls`.
    info.tls = info.lap();
    let mut control =
        quic.open_uni().await.map_err(|cause| connection_error(&target.name, cause))?;
    control.write_all(&control::preface()).await.map_err(Error::network)?;
    Ok(Opened { quic, control, idle_limit, info })
}

/// Performs the QUIC handshake. Returns the connection and its negotiated idle timeout.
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
    transport.stream_receive_window(settings.transport.stream_window().into());
    transport.receive_window(CONNECTION_WINDOW.into());
    transport.max_concurrent_bidi_streams(0_u32.into());
    transport.datagram_receive_buffer_size(None);
    config.transport_config(Arc::new(transport));

    let endpoint = settings
        .endpoints
        .get(settings, runtime, address)
        .map_err(|cause| cannot_connect(&cause))?;
    let connecting = endpoint.connect_with(config, address, &target.name);
    let quic = match connecting.map_err(|cause| cannot_connect(&cause))?.await {
        Ok(quic) => quic,
        Err(ConnectionError::TimedOut) => return Err(timed_out(target, MAX_IDLE_TIME)),
        Err(cause) => return Err(connection_error(&target.name, cause)),
    };
    let idle_limit = idle_timeout.get().map_or(MAX_IDLE_TIME, |&theirs| theirs.min(MAX_IDLE_TIME));
    Ok((quic, idle_limit))
}

fn timed_out(target: &Target, limit: Duration) -> Error {
    let Target { host, port, .. } = target;
    let message =
        format!("connect timeout of {}ms exceeded for {host}:{port}, over UDP", limit.as_millis());
    Error::new(ErrorKind::Timeout, message)
}

pub(crate) fn connection_error(host: &str, cause: ConnectionError) -> Error {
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
