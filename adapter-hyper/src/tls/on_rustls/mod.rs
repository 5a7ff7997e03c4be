//! TLS through rustls.

mod errors;
mod purpose;
mod roots;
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
mod verifier;

use std::sync::Arc;

use axios_core::layer::unblock;
use axios_core::{Error, ErrorKind, Result};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::ServerName;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::TLS13;
use rustls::{CertificateError, ClientConfig};
use tokio_rustls::TlsConnector;

use super::loaded::Loaded;
use super::{Identity, Options, TlsVersion, der, protocols};
use crate::connect::Secured;
use crate::settings::Versions;
use crate::socket::Socket;
use stream::TlsSocket;
use verifier::Verifier;

#[derive(Default)]
pub(super) struct Library {
    pub(super) own_config: Option<ClientConfig>,
    pub(super) own_provider: Option<Arc<CryptoProvider>>,
    /// The rustls config. It is built at the first handshake, since loading the platform's roots is slow.
    config: Arc<Loaded<ClientConfig>>,
}

/// Returns the aws-lc provider. It is passed to rustls explicitly, because installing a process-wide
/// default would affect the user's program.
#[cfg(feature = "tls")]
fn default_provider() -> Option<Arc<CryptoProvider>> {
    Some(Arc::new(rustls::crypto::aws_lc_rs::default_provider()))
}

#[cfg(not(feature = "tls"))]
fn default_provider() -> Option<Arc<CryptoProvider>> {
    CryptoProvider::get_default().cloned()
}

impl Library {
    pub(super) fn check(&self, options: &Options) -> Result<()> {
        let has_options = options.identity.is_some()
            || !options.roots.is_empty()
            || !options.pins.is_empty()
            || options.accept_invalid
            || self.own_provider.is_some();
        if self.own_config.is_some() && has_options {
            let reason = "put roots and client certificates in that config, and pins or other checks in its verifier";
            return Err(Error::bad_option("rustls_0_23", reason));
        }
        if self.own_config.is_some() && options.min_version.is_some() {
            return Err(Error::bad_option("rustls_0_23", "set the versions of TLS in that config"));
        }
        if let Some(identity) = &options.identity {
            import(identity, &*self.provider()?)?;
        }
        Ok(())
    }

    pub(super) fn has_users_code(&self) -> bool {
        self.own_config.is_some() || self.own_provider.is_some()
    }

    fn provider(&self) -> Result<Arc<CryptoProvider>> {
        self.own_provider.clone().or_else(default_provider).ok_or_else(|| {
            let message = "https needs a crypto provider: install one as rustls's default, or give \
                           the adapter one with rustls_0_23_provider";
            Error::new(ErrorKind::NotSupported, message)
        })
    }

    pub(super) async fn config(&self, options: &Options, host: &str) -> Result<ClientConfig> {
        if let Some(config) = self.own_config.clone().or_else(|| self.config.get()) {
            return Ok(config);
        }
        let provider = self.provider()?;
        let identity = options.identity.as_ref().map(|it| import(it, &provider)).transpose()?;
        let config = self.config.clone();
        let options = options.clone();
        let host = host.to_owned();
        unblock(move || {
            config
                .get_or_load(|| configure(options, identity, provider))
                .map_err(|cause| errors::tls_error(&host, cause))
        })
        .await
    }

    pub(super) async fn connect(
        &self,
        options: &Options,
        socket: Box<dyn Socket>,
        host: &str,
        versions: Versions,
    ) -> Result<Secured> {
        let mut config = self.config(options, host).await?;
        config.alpn_protocols = protocols(versions).iter().map(|&name| name.into()).collect();
        let name = ServerName::try_from(host.to_owned())
            .map_err(|cause| errors::tls_error(host, rustls::Error::General(cause.to_string())))?;
        let connecting = TlsConnector::from(Arc::new(config)).connect(name, socket);
        let stream = match connecting.await {
            Ok(stream) => stream,
            Err(cause) => {
                let error = errors::failed(host, cause);
                let unknown_issuer = rustls::Error::from(CertificateError::UnknownIssuer);
                if error.downcast_ref() == Some(&unknown_issuer) {
                    self.config.expire_if_old();
                }
                return Err(error);
            }
        };
        let (_, session) = stream.get_ref();
        let is_http2 = session.alpn_protocol() == Some(b"h2");
        let leaf = session.peer_certificates().and_then(<[_]>::first);
        let certificate = leaf.map(|leaf| Arc::from(&leaf[..]));
        Ok(Secured {
            socket: Box::new(TlsSocket {
                stream,
                host: host.into(),
                was_asked_to_renegotiate: false,
            }),
            is_http2,
            certificate,
        })
    }
}

/// Loads the client certificate and its key. Validating the certificate is left to the server, so an X.509
/// version 1 certificate is accepted here although rustls would reject it.
fn import(identity: &Identity, provider: &CryptoProvider) -> Result<CertifiedKey> {
    let bad = |reason| Error::bad_option(identity.setting, reason);
    let key = provider.key_provider.load_private_key(identity.key.clone_key()).map_err(|_| {
        bad("the key cannot be used; it must be RSA of at least 2048 bits, ECDSA on a NIST curve or Ed25519")
    })?;
    let certified = identity.chain.first().and_then(|leaf| der::public_key(leaf));
    if key.public_key().is_some_and(|own| certified != Some(&own)) {
        return Err(bad(
            "the key is not that of the first certificate; put its own before its issuers",
        ));
    }
    Ok(CertifiedKey::new(identity.chain.clone(), key))
}

/// Builds the rustls config from the settings. This function blocks.
fn configure(
    options: Options,
    identity: Option<CertifiedKey>,
    provider: Arc<CryptoProvider>,
) -> Result<ClientConfig, rustls::Error> {
    // aws-lc spends tens of milliseconds gathering entropy on first use. Trigger that here, so that it does
    // not block an executor thread.
    provider.secure_random.fill(&mut [0])?;
    let is_modern = options.min_version == Some(TlsVersion::Tls1_3);
    let versions = if is_modern { &[&TLS13][..] } else { rustls::DEFAULT_VERSIONS };
    let verifier = Verifier::new(options, &provider)?;
    let builder = ClientConfig::builder_with_provider(provider)
        .with_protocol_versions(versions)?
        .dangerous()
        .with_custom_certificate_verifier(Arc::new(verifier));
    Ok(match identity {
        Some(identity) => {
            builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(identity)))
        }
        None => builder.with_no_client_auth(),
    })
}
