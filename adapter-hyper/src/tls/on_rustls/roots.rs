//! Certificates that are trusted: authorities, and servers' own.

use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, Error, RootCertStore};

use super::purpose::Purpose;
use super::verifier::webpki_fault;

/// What a server has shown, and what it must prove.
pub(super) struct Claim<'a> {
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

/// Those that may vouch for other servers' certificates.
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

    pub(super) fn verify(&self, claim: &Claim<'_>) -> Result<(), Error> {
        let leaf = ParsedCertificate::try_from(claim.leaf)?;
        if self.certificates.contains(claim.leaf) {
            check_trusted_leaf(&leaf, claim)?;
        } else {
            verify_server_cert_signed_by_trust_anchor(
                &leaf,
                &self.authorities,
                claim.intermediates,
                claim.now,
                claim.algorithms.all,
            )?;
        }
        verify_server_name(&leaf, claim.name)
    }
}

/// It needs no issuer, and may call itself an authority, as OpenSSL's self-signed ones do.
fn check_trusted_leaf(leaf: &ParsedCertificate<'_>, claim: &Claim<'_>) -> Result<(), Error> {
    if !Purpose::of(claim.leaf).is_for_servers {
        return Err(CertificateError::InvalidPurpose.into());
    }
    let no_roots = RootCertStore::empty();
    // The dates are checked before either fault that is excused here.
    match verify_server_cert_signed_by_trust_anchor(
        leaf,
        &no_roots,
        &[],
        claim.now,
        claim.algorithms.all,
    ) {
        Err(Error::InvalidCertificate(CertificateError::UnknownIssuer)) => Ok(()),
        Err(fault) if webpki_fault(&fault) == Some(&webpki::Error::CaUsedAsEndEntity) => Ok(()),
        other => other,
    }
}

#[cfg(all(test, feature = "bundled-roots"))]
#[test]
fn each_of_mozillas_roots_is_an_authority() {
    let roots = webpki_root_certs::TLS_SERVER_ROOT_CERTS;
    assert_eq!(Roots::new(roots.to_vec()).authorities.len(), roots.len());
}
