//! From a host name to a QUIC connection.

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

/// How long an address has to itself before the next is tried too. Two fit in the head start.
const ATTEMPT_DELAY: Duration = Duration::from_millis(100);
/// How long an attempt may go on where calls have TCP to take meanwhile.
const MAX_OPTIONAL_TIME: Duration = Duration::from_secs(10);
/// After this much silence a connection is given up, with its requests.
const MAX_IDLE_TIME: Duration = Duration::from_secs(30);
/// How many bytes of all of a connection's responses may arrive before they are read. It has room for each
/// stream's window, so that unread streams cannot starve the others.
pub(super) const CONNECTION_WINDOW: u32 = 256 << 20;

pub(crate) struct Target {
    pub(crate) host: String,
    pub(crate) port: u16,
    /// The origin's host, which the certificate must be for.
    pub(crate) name: String,
    pub(crate) addresses: Arc<Addresses>,
}

/// A connection that is ready for requests.
pub(crate) struct Opened {
    pub(super) quic: quinn::Connection,
    /// To drop it would end the connection.
    pub(super) control: quinn::SendStream,
    /// After how much silence the connection ends.
    pub(super) idle_limit: Duration,
    pub(super) info: ConnectInfo,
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
) -> Result<Opened> {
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
    let has_users_code = settings.transport.has_users_code_in_dialing();
    let suspects = has_users_code.then_some("the resolver or the address filter");
    caught.unwrap_or_else(|panic| Err(dial_panicked(&*panic, suspects)))
}

async fn tls_config(settings: &Settings, target: &Target) -> Result<Arc<QuicClientConfig>> {
    let mut config = settings.transport.rustls_0_23(&target.name).await?;
    config.alpn_protocols = vec![b"h3".to_vec()];
    // Nothing is sent in 0-RTT, so to resume would save no round trip, and the tickets are TCP's.
    config.enable_early_data = false;
    config.resumption = Resumption::disabled();
    let config = Arc::new(config);
    let unfit = || Error::new(ErrorKind::NotSupported, "HTTP/3 needs TLS 1.3 with AES-128-GCM");
    // quinn makes the same call, and unwraps its error.
    if settings.transport.has_users_code_in_tls() {
        let any_name = IpAddr::from([0; 4]).into();
        ClientConnection::new(config.clone(), Version::V1, any_name, Vec::new())
            .map_err(|_| unfit())?;
    }
    QuicClientConfig::try_from(config).map(Arc::new).map_err(|_| unfit())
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
        match select(handshake, pin!(settings.endpoints.refusal(settings, address))).await {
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
    // QUIC reaches the host and secures the connection in one step.
    info.tls = info.lap();
    let mut control = quic.open_uni().await.map_err(|cause| explain(&target.name, cause))?;
    control.write_all(&control::greeting()).await.map_err(Error::network)?;
    Ok(Opened { quic, control, idle_limit, info })
}

/// Returns the connection, and after how much silence it ends.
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
        Err(cause) => return Err(explain(&target.name, cause)),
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
