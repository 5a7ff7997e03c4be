//! A set of trusted certificates: CAs, and server certificates that are trusted directly.

use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, Error, RootCertStore};

use super::purpose::Purpose;
use super::verifier::webpki_error;

/// The certificates that a server presented, and the name and time to verify them against.
pub(super) struct ServerChain<'a> {
    pub(super) leaf: &'a CertificateDer<'a>,
    pub(super) intermediates: &'a [CertificateDer<'a>],
    pub(super) name: &'a ServerName<'a>,
    #[allow(dead_code, reason = "only a system with a verifier of its own reads it")]
    pub(super) ocsp: &'a [u8],
    pub(super) now: UnixTime,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

#[derive(Debug)]
pub(super) struct Roots {
    certificates: Vec<CertificateDer<'static>>,
    authorities: RootCertStore,
}

/// Returns the certificates that may act as CAs for server certificates.
pub(super) fn authorities(
    certificates: &[CertificateDer<'static>],
) -> impl Iterator<Item = CertificateDer<'static>> {
    let may_vouch = |certificate: &&CertificateDer<'_>| {
        let purpose = Purpose::of(certificate);
        purpose.is_authority && purpose.is_for_servers
    };
    certificates.iter().filter(may_vouch).cloned()
}

impl Roots {
    pub(super) fn new(certificates: Vec<CertificateDer<'static>>) -> Self {
        let mut store = RootCertStore::empty();
        store.add_parsable_certificates(authorities(&certificates));
        Self { certificates, authorities: store }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.certificates.is_empty()
    }

    pub(super) fn verify(&self, chain: &ServerChain<'_>) -> Result<(), Error> {
        let leaf = ParsedCertificate::try_from(chain.leaf)?;
        if self.certificates.contains(chain.leaf) {
            check_trusted_leaf(&leaf, chain)?;
        } else {
            verify_server_cert_signed_by_trust_anchor(
                &leaf,
                &self.authorities,
                chain.intermediates,
                chain.now,
                chain.algorithms.all,
            )?;
        }
        verify_server_name(&leaf, chain.name)
    }
}

/// Checks a server certificate that is itself in the trusted set. It needs no issuer, and may be marked as
/// a CA, as OpenSSL's self-signed certificates are.
fn check_trusted_leaf(leaf: &ParsedCertificate<'_>, chain: &ServerChain<'_>) -> Result<(), Error> {
    if !Purpose::of(chain.leaf).is_for_servers {
        return Err(CertificateError::InvalidPurpose.into());
    }
    let no_roots = RootCertStore::empty();
    // webpki checks the validity dates before it returns either of the two errors that are ignored here.
    match verify_server_cert_signed_by_trust_anchor(
        leaf,
        &no_roots,
        &[],
        chain.now,
        chain.algorithms.all,
    ) {
        Err(Error::InvalidCertificate(CertificateError::UnknownIssuer)) => Ok(()),
        Err(error) if webpki_error(&error) == Some(&webpki::Error::CaUsedAsEndEntity) => Ok(()),
        other => other,
    }
}

#[cfg(all(test, feature = "bundled-roots"))]
#[test]
fn each_of_mozillas_roots_is_an_authority() {
    let roots = webpki_root_certs::TLS_SERVER_ROOT_CERTS;
    assert_eq!(Roots::new(roots.to_vec()).authorities.len(), roots.len());
}
