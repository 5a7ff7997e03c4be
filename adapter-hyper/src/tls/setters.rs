//! The builder's TLS settings.

use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::{Tls, provider};
use crate::TransportBuilder;
use crate::settings::bad_setting;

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
                rustls::RootCertStore::empty()
                    .add(root.clone())
                    .map_err(|fault| fault.to_string())?;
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
            tls.identity = Some(Arc::new(identity.map_err(|fault| fault.to_string())?));
            Ok(())
        })
    }

    /// Uses your own rustls config, in place of the other TLS settings. ALPN is set for you.
    #[cfg(feature = "rustls-0_23")]
    pub fn rustls_0_23(mut self, config: rustls::ClientConfig) -> Self {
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
