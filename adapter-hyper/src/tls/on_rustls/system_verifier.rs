//! The roots of a system that judges certificates itself.

use std::sync::Arc;

use rustls::Error;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls_platform_verifier::Verifier;

use super::roots::Claim;

#[derive(Debug)]
pub(super) struct System(Verifier);

impl System {
    /// This blocks.
    pub(super) fn load(
        given: &[CertificateDer<'static>],
        provider: &Arc<CryptoProvider>,
    ) -> Result<Self, Error> {
        match with_extra_roots(given, provider) {
            Some(verifier) => Ok(Self(verifier)),
            None => Verifier::new(provider.clone()).map(Self),
        }
    }

    pub(super) fn verify(&self, claim: &Claim<'_>) -> Result<(), Error> {
        let Claim { leaf, intermediates, name, ocsp, now, .. } = *claim;
        self.0.verify_server_cert(leaf, intermediates, name, ocsp, now).map(drop)
    }
}

/// The given roots have been tried already, but the system can also fetch a missing part of a chain.
/// Wine cannot take them.
#[cfg(not(target_os = "android"))]
fn with_extra_roots(
    given: &[CertificateDer<'static>],
    provider: &Arc<CryptoProvider>,
) -> Option<Verifier> {
    let authorities: Vec<_> = super::roots::authorities(given).collect();
    if authorities.is_empty() {
        return None;
    }
    Verifier::new_with_extra_roots(authorities, provider.clone()).ok()
}

#[cfg(target_os = "android")]
fn with_extra_roots(_: &[CertificateDer<'static>], _: &Arc<CryptoProvider>) -> Option<Verifier> {
    None
}
