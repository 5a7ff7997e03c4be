//! TLS through rustls.

mod fault;

use std::sync::{Arc, OnceLock};

use axios_core::{Error, Result};
use rustls::ClientConfig;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls_platform_verifier::Verifier;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use crate::TransportBuilder;
use crate::builder::{Versions, bad_setting};
use crate::socket::Socket;

#[derive(Default)]
pub(crate) struct Tls {
    roots: Vec<CertificateDer<'static>>,
    identity: Option<Arc<CertifiedKey>>,
    own: Option<ClientConfig>,
    fault: Option<Error>,
    /// Made at the first handshake, since loading the platform's roots takes a while.
    config: OnceLock<Result<ClientConfig, rustls::Error>>,
}

/// Passed by hand: installing a process-wide provider would reach into the user's program.
fn provider() -> Arc<CryptoProvider> {
    Arc::new(rustls::crypto::aws_lc_rs::default_provider())
}

fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let pem = pem.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(pem);
    match CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>() {
        Ok(found) if !found.is_empty() => Ok(found),
        _ => Err("it holds no readable PEM certificate".to_owned()),
    }
}

impl<R> TransportBuilder<R> {
    /// Trusts the certificates in a PEM file's content, beside the platform's roots.
    pub fn root_certificates(self, pem: impl AsRef<[u8]>) -> Self {
        self.with_tls("root_certificates", |tls| {
            for root in certificates(pem.as_ref())? {
                rustls::RootCertStore::empty().add(root.clone()).map_err(|it| it.to_string())?;
                tls.roots.push(root);
            }
            Ok(())
        })
    }

    /// Shows a certificate chain to servers that ask for one. Both it and its key are PEM.
    pub fn client_certificate(self, chain: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Self {
        self.with_tls("client_certificate", |tls| {
            let key = PrivateKeyDer::from_pem_slice(key.as_ref())
                .map_err(|_| "the key is not an unencrypted PEM private key")?;
            let identity = CertifiedKey::from_der(certificates(chain.as_ref())?, key, &provider());
            tls.identity = Some(Arc::new(identity.map_err(|it| it.to_string())?));
            Ok(())
        })
    }

    /// Uses your own rustls config, in place of the other TLS settings. ALPN is set for you.
    #[cfg(feature = "rustls-0_23")]
    pub fn rustls_0_23(mut self, config: ClientConfig) -> Self {
        self.settings.tls.own = Some(config);
        self
    }

    fn with_tls(mut self, name: &str, change: impl FnOnce(&mut Tls) -> Result<(), String>) -> Self {
        if let Err(fault) = change(&mut self.settings.tls) {
            self.settings.tls.fault.get_or_insert(bad_setting(name, fault));
        }
        self
    }
}

impl Tls {
    pub(crate) fn check(&self) -> Result<()> {
        if self.own.is_some() && (self.identity.is_some() || !self.roots.is_empty()) {
            return Err(bad_setting(
                "rustls_0_23",
                "put roots and client certificates in that config",
            ));
        }
        self.fault.clone().map_or(Ok(()), Err)
    }

    fn configure(&self) -> Result<ClientConfig, rustls::Error> {
        static PLATFORM: OnceLock<Result<Arc<Verifier>, rustls::Error>> = OnceLock::new();
        if let Some(own) = &self.own {
            return Ok(own.clone());
        }
        let verifier = if self.roots.is_empty() {
            PLATFORM.get_or_init(|| Verifier::new(provider()).map(Arc::new)).clone()?
        } else {
            Arc::new(with_extra_roots(self.roots.clone())?)
        };
        let builder = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()?
            .dangerous()
            .with_custom_certificate_verifier(verifier);
        Ok(match self.identity.clone() {
            Some(identity) => {
                builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
            }
            None => builder.with_no_client_auth(),
        })
    }

    /// Also gives whether HTTP/2 was agreed on.
    pub(crate) async fn connect(
        &self,
        socket: Box<dyn Socket>,
        host: &str,
        versions: Versions,
    ) -> Result<(Box<dyn Socket>, bool)> {
        let config = self.config.get_or_init(|| self.configure()).clone();
        let mut config = config.map_err(|cause| fault::refused(host, cause))?;
        let offered: &[&[u8]] = match versions {
            Versions::Negotiate => &[b"h2", b"http/1.1"],
            Versions::Http1 => &[b"http/1.1"],
            Versions::Http2 => &[b"h2"],
        };
        config.alpn_protocols = offered.iter().map(|protocol| protocol.to_vec()).collect();
        let name = ServerName::try_from(host.to_owned())
            .map_err(|cause| fault::refused(host, rustls::Error::General(cause.to_string())))?;
        let connecting = TlsConnector::from(Arc::new(config)).connect(name, socket);
        let stream = connecting.await.map_err(|cause| fault::failed(host, cause))?;
        let multiplexed = stream.get_ref().1.alpn_protocol() == Some(b"h2");
        Ok((Box::new(stream), multiplexed))
    }
}

#[cfg(not(target_os = "android"))]
fn with_extra_roots(roots: Vec<CertificateDer<'static>>) -> Result<Verifier, rustls::Error> {
    Verifier::new_with_extra_roots(roots, provider())
}

#[cfg(target_os = "android")]
fn with_extra_roots(_: Vec<CertificateDer<'static>>) -> Result<Verifier, rustls::Error> {
    Err(rustls::Error::General(
        "Android takes extra roots from its network security config".to_owned(),
    ))
}

impl Socket for TlsStream<Box<dyn Socket>> {
    fn has_input(&self) -> bool {
        self.get_ref().0.has_input()
    }
}
