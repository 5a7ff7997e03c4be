//! Deciding whether a server's certificate is accepted.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key,
};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::{
    CertificateError, DigitallySignedStruct, Error, OtherError, PeerMisbehaved, SignatureScheme,
};

use super::roots::{Roots, ServerChain};
use super::system::System;
use crate::tls::pin::{self, KeyPin};
use crate::tls::{Options, der};

#[derive(Debug)]
pub(super) struct Verifier {
    accept_invalid: bool,
    given: Roots,
    system: Option<System>,
    pins: Vec<KeyPin>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    /// Creates the verifier, and loads the system's roots if they are needed. This function blocks.
    pub(super) fn new(options: Options, provider: &Arc<CryptoProvider>) -> Result<Self, Error> {
        let has_system = !options.accept_invalid && !options.without_platform_roots;
        let system = if has_system { Some(System::load(&options.roots, provider)?) } else { None };
        Ok(Self {
            accept_invalid: options.accept_invalid,
            given: Roots::new(options.roots),
            system,
            pins: options.pins,
            algorithms: provider.signature_verification_algorithms,
        })
    }

    fn check_chain(&self, chain: &ServerChain<'_>) -> Result<(), Error> {
        let Some(system) = &self.system else { return self.given.verify(chain) };
        if self.given.is_empty() {
            return system.verify(chain);
        }
        let Err(given_error) = self.given.verify(chain) else { return Ok(()) };
        system.verify(chain).map_err(|system_error| {
            // Prefer the error from the user's roots when the system returns only an opaque error code.
            let is_vague =
                matches!(system_error, Error::InvalidCertificate(CertificateError::Other(_)));
            let is_unknown_issuer = given_error == CertificateError::UnknownIssuer.into();
            if is_unknown_issuer && !is_vague { system_error } else { given_error }
        })
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        if !self.accept_invalid {
            let algorithms = self.algorithms;
            self.check_chain(&ServerChain { leaf, intermediates, name, ocsp, now, algorithms })?;
        }
        pin::check(&self.pins, leaf)
            .map_err(|error| CertificateError::Other(OtherError(Arc::new(error))))?;
        Ok(ServerCertVerified::assertion())
    }

    // Handshake signatures are verified even when certificate checks are off, since otherwise a pinned key
    // would prove nothing. The signatures are verified against the raw public key, since rustls's own
    // functions reject an X.509 version 1 certificate.

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        let offered = self.algorithms.mapping.iter().find(|(scheme, _)| *scheme == signed.scheme);
        let (_, algorithms) =
            offered.ok_or(PeerMisbehaved::SignedHandshakeWithUnadvertisedSigScheme)?;
        let key = public_key(leaf)?;
        let key = webpki::RawPublicKeyEntity::try_from(&key)
            .map_err(|_| CertificateError::BadEncoding)?;
        // A TLS 1.2 signature scheme does not specify the curve, so try each algorithm that it maps to.
        let is_valid = algorithms
            .iter()
            .any(|algorithm| key.verify_signature(*algorithm, message, signed.signature()).is_ok());
        if !is_valid {
            return Err(CertificateError::BadSignature.into());
        }
        Ok(HandshakeSignatureValid::assertion())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        verify_tls13_signature_with_raw_key(message, &public_key(leaf)?, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}

fn public_key<'a>(
    certificate: &'a CertificateDer<'_>,
) -> Result<SubjectPublicKeyInfoDer<'a>, Error> {
    Ok(der::public_key(certificate).ok_or(CertificateError::BadEncoding)?.into())
}

/// Returns the underlying webpki error, for failures that have no rustls variant.
pub(super) fn webpki_error(error: &Error) -> Option<&webpki::Error> {
    match error {
        Error::InvalidCertificate(CertificateError::Other(other)) => other.0.downcast_ref(),
        _ => None,
    }
}
