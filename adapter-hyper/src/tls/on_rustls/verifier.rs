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

use super::roots::{Claim, Roots};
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
    /// This blocks.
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

    fn check_chain(&self, claim: &Claim<'_>) -> Result<(), Error> {
        let Some(system) = &self.system else { return self.given.verify(claim) };
        if self.given.is_empty() {
            return system.verify(claim);
        }
        let Err(refusal) = self.given.verify(claim) else { return Ok(()) };
        system.verify(claim).map_err(|systems| {
            // A bare code from the system says less.
            let is_vague = matches!(systems, Error::InvalidCertificate(CertificateError::Other(_)));
            let is_stranger = refusal == CertificateError::UnknownIssuer.into();
            if is_stranger && !is_vague { systems } else { refusal }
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
            self.check_chain(&Claim { leaf, intermediates, name, ocsp, now, algorithms })?;
        }
        pin::check(&self.pins, leaf)
            .map_err(|fault| CertificateError::Other(OtherError(Arc::new(fault))))?;
        Ok(ServerCertVerified::assertion())
    }

    // Signatures are checked even where certificates are not, or a pin would prove nothing. They
    // are checked against the bare key, since rustls's own functions refuse a version 1 certificate.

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
        // In TLS 1.2 a scheme does not name the curve.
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

/// A fault for which rustls has no variant of its own.
pub(super) fn webpki_fault(fault: &Error) -> Option<&webpki::Error> {
    match fault {
        Error::InvalidCertificate(CertificateError::Other(other)) => other.0.downcast_ref(),
        _ => None,
    }
}
