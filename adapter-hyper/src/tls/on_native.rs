//! TLS through the system's library: Schannel, Secure Transport or OpenSSL.

use std::error::Error as _;
use std::io;
use std::sync::Arc;

use axios_core::layer::unblock;
use axios_core::{Error, Result};
use native_tls::{Certificate, Protocol, TlsConnector};
use rustls_pki_types::PrivateKeyDer;
use tokio_native_tls::TlsStream;

use super::eof_is_error::EofIsError;
use super::loaded::Loaded;
use super::{
    Identity, Options, TlsVersion, connection_broken, der, pem, pin, protocols, tls_error,
};
use crate::connect::Secured;
use crate::settings::Versions;
use crate::socket::Socket;

/// One connector for each of the [`Versions`], built at its first handshake.
#[derive(Default)]
pub(super) struct Library([Arc<Loaded<TlsConnector>>; 3]);

impl Library {
    pub(super) fn check(&self, options: &Options) -> Result<()> {
        if cfg!(any(windows, target_vendor = "apple"))
            && options.min_version > Some(TlsVersion::Tls1_2)
        {
            let reason = "native-tls can require TLS 1.3 only where it uses OpenSSL";
            return Err(Error::bad_option("min_tls_version", reason));
        }
        let Some(identity) = &options.identity else { return Ok(()) };
        // Build a connector, because only that step detects a key that does not match the certificate.
        let connector = TlsConnector::builder().identity(import(identity)?).build();
        connector.map(drop).map_err(|reason| Error::bad_option(identity.setting, reason))
    }

    pub(super) fn has_users_code(&self) -> bool {
        false
    }

    async fn connector(&self, options: &Options, versions: Versions) -> Result<TlsConnector> {
        let slot = self.0[versions as usize].clone();
        if let Some(connector) = slot.get() {
            return Ok(connector);
        }
        let options = options.clone();
        unblock(move || slot.get_or_load(|| configure(&options, versions))).await
    }

    pub(super) async fn connect(
        &self,
        options: &Options,
        socket: Box<dyn Socket>,
        host: &str,
        versions: Versions,
    ) -> Result<Secured> {
        let connector =
            tokio_native_tls::TlsConnector::from(self.connector(options, versions).await?);
        let stream = connector.connect(host, EofIsError(socket)).await.map_err(|cause| {
            self.0[versions as usize].expire_if_old();
            failed(host, cause)
        })?;
        let session = stream.get_ref();
        let leaf = session.peer_certificate().ok().flatten().and_then(|leaf| leaf.to_der().ok());
        // native-tls has no verification callback, so pins are checked after the handshake, before the
        // request is sent.
        pin::check(&options.pins, leaf.as_deref().unwrap_or_default())
            .map_err(|reason| tls_error(host, reason))?;
        let is_http2 =
            session.negotiated_alpn().is_ok_and(|agreed| agreed.as_deref() == Some(b"h2"));
        Ok(Secured { socket: Box::new(stream), is_http2, certificate: leaf.map(Arc::from) })
    }
}

/// Builds a connector from the settings. This function blocks.
fn configure(options: &Options, versions: Versions) -> Result<TlsConnector> {
    let is_modern = options.min_version == Some(TlsVersion::Tls1_3);
    let mut builder = TlsConnector::builder();
    builder
        .min_protocol_version(Some(if is_modern { Protocol::Tlsv13 } else { Protocol::Tlsv12 }))
        .request_alpns(protocols(versions))
        .disable_built_in_roots(options.without_platform_roots)
        .danger_accept_invalid_certs(options.accept_invalid);
    for root in &options.roots {
        let root = Certificate::from_der(root);
        builder.add_root_certificate(
            root.map_err(|reason| Error::bad_option("root_certificates", reason))?,
        );
    }
    if let Some(identity) = &options.identity {
        builder.identity(import(identity)?);
    }
    builder.build().map_err(|reason| Error::bad_option("native_tls", reason))
}

fn import(identity: &Identity) -> Result<native_tls::Identity> {
    // For Schannel, native-tls imports PEM only as an RSA key with a single certificate.
    if cfg!(windows) {
        if let Some((archive, password)) = &identity.archive {
            let imported = native_tls::Identity::from_pkcs12(archive, password);
            return imported.map_err(|reason| Error::bad_option(identity.setting, reason));
        }
        if identity.chain.len() > 1 || !has_rsa_key(identity) {
            let reason = "on Windows, native-tls takes a chain or a key that is not RSA only through \
                client_pkcs12; `openssl pkcs12 -export` makes the file";
            return Err(Error::bad_option(identity.setting, reason));
        }
    }
    let PrivateKeyDer::Pkcs8(key) = &identity.key else {
        let reason = "native-tls needs the key as PKCS #8, which `openssl pkey` writes";
        return Err(Error::bad_option(identity.setting, reason));
    };
    let chain: String = identity.chain.iter().map(|it| pem::encode("CERTIFICATE", it)).collect();
    let key = pem::encode("PRIVATE KEY", key.secret_pkcs8_der());
    native_tls::Identity::from_pkcs8(chain.as_bytes(), key.as_bytes())
        .map_err(|reason| Error::bad_option(identity.setting, reason))
}

fn has_rsa_key(identity: &Identity) -> bool {
    const RSA: &[u8] = &[0x2A, 0x86, 0x48, 0x86, 0xF7, 0x0D, 0x01, 0x01, 0x01];
    let key = identity.chain.first().and_then(|leaf| der::public_key(leaf));
    key.is_some_and(|key| key.windows(RSA.len()).any(|window| window == RSA))
}

fn failed(host: &str, cause: native_tls::Error) -> Error {
    use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset, UnexpectedEof};
    let io_error = cause.source().and_then(|source| source.downcast_ref::<io::Error>());
    let is_reset = io_error.is_some_and(|reason| {
        matches!(reason.kind(), BrokenPipe | ConnectionAborted | ConnectionReset | UnexpectedEof)
    });
    // native-tls reveals an unexpected EOF only in its error message.
    if is_reset || cause.to_string().to_ascii_lowercase().contains("unexpected eof") {
        return connection_broken(host, cause);
    }
    tls_error(host, &cause).with_told_source(cause)
}

impl Socket for TlsStream<EofIsError> {
    fn system_socket(&self) -> Option<socket2::SockRef<'_>> {
        self.get_ref().get_ref().get_ref().0.system_socket()
    }
}
