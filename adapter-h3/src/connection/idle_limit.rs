//! Finds out the server's idle timeout, which quinn obeys but does not expose. The timeout is a transport
//! parameter in the TLS handshake, so this module wraps the TLS session to read it.

use std::any::Any;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use quinn::crypto::rustls::QuicClientConfig;
use quinn::crypto::{
    ClientConfig, ExportKeyingMaterialError, HeaderKey, KeyPair, Keys, PacketKey, Session,
};
use quinn::{ConnectError, ConnectionId, Side};
use quinn_proto::TransportError;
use quinn_proto::transport_parameters::TransportParameters;

use crate::frames::take_number;

/// Wraps a TLS config or session, and records the server's idle timeout.
pub(super) struct Observed<T> {
    pub(super) inner: T,
    pub(super) idle_timeout: Arc<OnceLock<Duration>>,
}

/// Reads the `max_idle_timeout` transport parameter (RFC 9000, section 18). Zero means no timeout.
fn idle_timeout_in(parameters: &TransportParameters) -> Option<Duration> {
    const MAX_IDLE_TIMEOUT: u64 = 1;
    let mut written = Vec::new();
    parameters.write(&mut written);
    let mut rest = &written[..];
    loop {
        let name = take_number(&mut rest)?;
        let size = take_number(&mut rest)?;
        if name == MAX_IDLE_TIMEOUT {
            return take_number(&mut rest).filter(|&millis| millis > 0).map(Duration::from_millis);
        }
        rest = rest.get(usize::try_from(size).ok()?..)?;
    }
}

impl ClientConfig for Observed<Arc<QuicClientConfig>> {
    fn start_session(
        self: Arc<Self>,
        version: u32,
        server_name: &str,
        parameters: &TransportParameters,
    ) -> Result<Box<dyn Session>, ConnectError> {
        let inner = self.inner.clone().start_session(version, server_name, parameters)?;
        Ok(Box::new(Observed { inner, idle_timeout: self.idle_timeout.clone() }))
    }
}

impl Session for Observed<Box<dyn Session>> {
    fn transport_parameters(&self) -> Result<Option<TransportParameters>, TransportError> {
        let parameters = self.inner.transport_parameters()?;
        if let Some(timeout) = parameters.as_ref().and_then(idle_timeout_in) {
            let _ = self.idle_timeout.set(timeout);
        }
        Ok(parameters)
    }
    fn initial_keys(&self, id: &ConnectionId, side: Side) -> Keys {
        self.inner.initial_keys(id, side)
    }
    fn handshake_data(&self) -> Option<Box<dyn Any>> {
        self.inner.handshake_data()
    }
    fn peer_identity(&self) -> Option<Box<dyn Any>> {
        self.inner.peer_identity()
    }
    fn early_crypto(&self) -> Option<(Box<dyn HeaderKey>, Box<dyn PacketKey>)> {
        self.inner.early_crypto()
    }
    fn early_data_accepted(&self) -> Option<bool> {
        self.inner.early_data_accepted()
    }
    fn is_handshaking(&self) -> bool {
        self.inner.is_handshaking()
    }
    fn read_handshake(&mut self, bytes: &[u8]) -> Result<bool, TransportError> {
        self.inner.read_handshake(bytes)
    }
    fn write_handshake(&mut self, out: &mut Vec<u8>) -> Option<Keys> {
        self.inner.write_handshake(out)
    }
    fn next_1rtt_keys(&mut self) -> Option<KeyPair<Box<dyn PacketKey>>> {
        self.inner.next_1rtt_keys()
    }
    fn is_valid_retry(&self, id: &ConnectionId, header: &[u8], payload: &[u8]) -> bool {
        self.inner.is_valid_retry(id, header, payload)
    }
    fn export_keying_material(
        &self,
        out: &mut [u8],
        label: &[u8],
        context: &[u8],
    ) -> Result<(), ExportKeyingMaterialError> {
        self.inner.export_keying_material(out, label, context)
    }
}
