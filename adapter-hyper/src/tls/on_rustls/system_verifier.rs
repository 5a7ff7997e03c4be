//! Certificate verification on systems that have their own verifier: Windows, Apple's systems and Android.

use std::sync::Arc;

use rustls::Error;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls_platform_verifier::Verifier;

use super::roots::ServerChain;

#[derive(Debug)]
pub(super) struct System(Verifier);

impl System {
    /// Creates the platform's verifier. This function blocks.
    pub(super) fn load(
        given: &[CertificateDer<'static>],
        provider: &Arc<CryptoProvider>,
    ) -> Result<Self, Error> {
        match with_extra_roots(given, provider) {
            Some(verifier) => Ok(Self(verifier)),
            None => Verifier::new(provider.clone()).map(Self),
        }
    }

    pub(super) fn verify(&self, chain: &ServerChain<'_>) -> Result<(), Error> {
        let ServerChain { leaf, intermediates, name, ocsp, now, .. } = *chain;
        self.0.verify_server_cert(leaf, intermediates, name, ocsp, now).map(drop)
    }
}

/// Returns a platform verifier that also trusts the user's roots. Verifying against those roots directly has
/// already been tried, but the platform can also fetch a missing intermediate certificate. Returns `None`
/// under Wine, which does not support extra roots.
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
