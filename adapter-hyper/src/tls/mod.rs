//! TLS through rustls.

mod fault;
mod loaded;
mod pin;
mod purpose;
mod roots;
mod setters;
mod stream;
#[cfg_attr(
    all(unix, not(any(target_os = "android", target_vendor = "apple"))),
    path = "system_files.rs"
)]
#[cfg_attr(
    any(not(unix), target_os = "android", target_vendor = "apple"),
    path = "system_verifier.rs"
)]
mod system;
mod trust;

use std::sync::Arc;

use axios_core::layer::unblock;
use axios_core::{Error, Result};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::ServerName;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{CertificateError, ClientConfig};
use tokio_rustls::TlsConnector;

use crate::settings::{Versions, bad_setting};
use crate::socket::Socket;
use loaded::Loaded;
use stream::TlsSocket;
use trust::Trust;

#[derive(Default)]
pub(crate) struct Tls {
    trust: Trust,
    identity: Option<Arc<CertifiedKey>>,
    own: Option<ClientConfig>,
    fault: Option<Error>,
    /// Made at the first handshake, since loading the platform's roots takes a while.
    config: Arc<Loaded<ClientConfig>>,
}

/// Passed by hand: installing a process-wide provider would reach into the user's program.
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

impl Tls {
    pub(crate) fn check(&self) -> Result<()> {
        if self.own.is_some() && (self.identity.is_some() || !self.trust.is_default()) {
            return Err(bad_setting(
                "rustls_0_23",
                "put roots and client certificates in that config, and pins or other checks in its verifier",
            ));
        }
        self.fault.clone().map_or(Ok(()), Err)
    }

    pub(crate) fn is_users_own(&self) -> bool {
        self.own.is_some()
    }

    async fn config(&self, host: &str) -> Result<ClientConfig> {
        if let Some(config) = self.own.clone().or_else(|| self.config.get()) {
            return Ok(config);
        }
        let config = self.config.clone();
        let trust = self.trust.clone();
        let identity = self.identity.clone();
        let host = host.to_owned();
        unblock(move || {
            config
                .get_or_load(|| configure(trust, identity))
                .map_err(|cause| fault::refused(&host, cause))
        })
        .await
    }

    /// Also gives whether HTTP/2 was agreed on.
    pub(crate) async fn connect(
        &self,
        socket: Box<dyn Socket>,
        host: &str,
        versions: Versions,
    ) -> Result<(Box<dyn Socket>, bool)> {
        let mut config = self.config(host).await?;
        let offered: &[&[u8]] = match versions {
            Versions::Negotiate => &[b"h2", b"http/1.1"],
            Versions::Http1 => &[b"http/1.1"],
            Versions::Http2 => &[b"h2"],
        };
        config.alpn_protocols = offered.iter().map(|protocol| protocol.to_vec()).collect();
        let name = ServerName::try_from(host.to_owned())
            .map_err(|cause| fault::refused(host, rustls::Error::General(cause.to_string())))?;
        let connecting = TlsConnector::from(Arc::new(config)).connect(name, socket);
        let stream = match connecting.await {
            Ok(stream) => stream,
            Err(cause) => {
                let error = fault::failed(host, cause);
                let unknown_issuer = rustls::Error::from(CertificateError::UnknownIssuer);
                if error.downcast_ref() == Some(&unknown_issuer) {
                    self.config.expire_if_old();
                }
                return Err(error);
            }
        };
        let (_, session) = stream.get_ref();
        let multiplexed = session.alpn_protocol() == Some(b"h2");
        Ok((Box::new(TlsSocket { stream, host: host.into() }), multiplexed))
    }
}

/// This blocks.
fn configure(
    trust: Trust,
    identity: Option<Arc<CertifiedKey>>,
) -> Result<ClientConfig, rustls::Error> {
    // aws-lc gathers entropy for tens of milliseconds at its first use, which no executor should do.
    provider().secure_random.fill(&mut [0])?;
    let builder = ClientConfig::builder_with_provider(provider())
        .with_safe_default_protocol_versions()?
        .dangerous()
        .with_custom_certificate_verifier(trust.verifier()?);
    Ok(match identity {
        Some(identity) => {
            builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
        }
        None => builder.with_no_client_auth(),
    })
}
