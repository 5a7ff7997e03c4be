//! The builder's TLS settings.

use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;

use super::pin::KeyPin;
use super::trust::public_key;
use super::{Tls, provider};
use crate::TransportBuilder;
use crate::settings::bad_setting;

/// Editors put a byte-order mark before a file, and so inside files that were joined. YAML and
/// source code indent it.
fn normalize_pem(pem: &[u8]) -> Vec<u8> {
    let lines = pem.split(|byte| matches!(byte, b'\n' | b'\r'));
    let bare = lines.map(|line| line.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(line).trim_ascii());
    bare.collect::<Vec<_>>().join(&b'\n')
}

/// What a file that is not PEM may be instead.
fn hint(content: &[u8]) -> &'static str {
    match content {
        [0x30, 0x81..=0x83, ..] => {
            "; it looks like DER or PKCS #12, which openssl can turn into PEM"
        }
        [0xFF, 0xFE, ..] | [0xFE, 0xFF, ..] => "; it is UTF-16, so save it as UTF-8",
        _ if !content.contains(&b'\n') && content.contains(&b'.') => {
            "; give the file's content, not its name"
        }
        _ => "",
    }
}

fn certificates(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let found: Vec<_> = CertificateDer::pem_slice_iter(&normalize_pem(pem))
        .collect::<Result<_, _>>()
        .unwrap_or_default();
    if found.is_empty() {
        return Err(format!("it holds no readable PEM certificate{}", hint(pem)));
    }
    Ok(found)
}

fn roots(pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, String> {
    let found = certificates(pem)?;
    match found.iter().position(|certificate| public_key(certificate).is_err()) {
        Some(index) => Err(format!("certificate {} in it is malformed; copy it again", index + 1)),
        None => Ok(found),
    }
}

/// Only the server judges the certificate, so one of version 1 passes, which rustls would refuse.
fn identity(chain: &[u8], key: &[u8]) -> Result<CertifiedKey, String> {
    let key = PrivateKeyDer::from_pem_slice(&normalize_pem(key))
        .map_err(|_| format!("the key is not an unencrypted PEM private key{}", hint(key)))?;
    let chain = certificates(chain)?;
    let key = provider().key_provider.load_private_key(key).map_err(|_| {
        "the key cannot be used; it must be RSA of at least 2048 bits, ECDSA on a NIST curve or Ed25519"
    })?;
    if key.public_key().is_some_and(|own| public_key(&chain[0]) != Ok(own)) {
        return Err(
            "the key is not that of the first certificate; put its own before its issuers".into()
        );
    }
    Ok(CertifiedKey::new(chain, key))
}

impl<R> TransportBuilder<R> {
    /// Trusts the certificates in a PEM file's content, beside the platform's roots. A server's own
    /// self-signed certificate will do, and its name and dates are still checked. Only one that says
    /// it is an authority vouches for others.
    #[doc(alias = "add_root_certificate", alias = "tls_certs_merge")]
    pub fn root_certificates(self, pem: impl AsRef<[u8]>) -> Self {
        self.with_tls("root_certificates", |tls| {
            tls.trust.roots.extend(roots(pem.as_ref())?);
            Ok(())
        })
    }

    /// As [`root_certificates`](Self::root_certificates), and the platform's roots are not trusted.
    #[doc(alias = "tls_certs_only", alias = "tls_built_in_root_certs")]
    pub fn root_certificates_only(self, pem: impl AsRef<[u8]>) -> Self {
        self.with_tls("root_certificates_only", |tls| {
            tls.trust.without_platform_roots = true;
            tls.trust.roots.extend(roots(pem.as_ref())?);
            Ok(())
        })
    }

    /// Refuses every server whose own key is not pinned, an HTTPS proxy included. A pin is
    /// `sha256//` and the base64 of the key's hash, as for curl. Call it again to add another.
    pub fn pin_public_key(self, pin: impl AsRef<str>) -> Self {
        self.with_tls("pin_public_key", |tls| {
            let fault = "a pin is sha256// and then the key's hash in 44 characters of base64";
            tls.trust.pins.push(KeyPin::parse(pin.as_ref()).ok_or(fault)?);
            Ok(())
        })
    }

    /// Accepts any certificate, whatever its issuer, name and dates. **Anyone on the network's path
    /// can then read and change your requests,** unless you also [pin](Self::pin_public_key) the key.
    #[doc(alias = "rejectUnauthorized", alias = "insecure")]
    pub fn danger_accept_invalid_certs(mut self, accept: bool) -> Self {
        self.settings.tls.trust.accept_invalid = accept;
        self
    }

    /// Shows a certificate chain to servers that ask for one. Both it and its key are PEM.
    #[doc(alias = "identity")]
    pub fn client_certificate(self, chain: impl AsRef<[u8]>, key: impl AsRef<[u8]>) -> Self {
        self.with_tls("client_certificate", |tls| {
            tls.identity = Some(Arc::new(identity(chain.as_ref(), key.as_ref())?));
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
