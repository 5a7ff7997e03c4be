//! Deciding whether a server's certificate is accepted.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key};
use rustls::pki_types::{CertificateDer, ServerName, SubjectPublicKeyInfoDer, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{
    CertificateError, DigitallySignedStruct, Error, OtherError, PeerMisbehaved, RootCertStore,
    SignatureScheme,
};

use super::pin::{KeyPin, NotPinned};
use super::provider;
use super::roots::{self, ChainVerifier, Loaded};

/// What the builder was told to trust.
#[derive(Clone, Default)]
pub(super) struct Trust {
    pub(super) roots: Vec<CertificateDer<'static>>,
    pub(super) without_platform_roots: bool,
    pub(super) accept_invalid: bool,
    pub(super) pins: Vec<KeyPin>,
}

impl Trust {
    pub(super) fn is_default(&self) -> bool {
        self.roots.is_empty() && self.pins.is_empty() && !self.accept_invalid
    }

    /// Wine cannot add roots to its verifier, so there the given ones are tried first, by themselves.
    fn with_platform(&self) -> Result<Check, Error> {
        const MAY_BE_WINE: bool = cfg!(windows);
        match roots::all(&self.roots) {
            Err(_) if MAY_BE_WINE && !self.roots.is_empty() => {
                Ok(Check::Either(roots::only(self.roots.clone())?, roots::all(&[])?))
            }
            all => all.map(Check::Against),
        }
    }

    /// This blocks.
    pub(super) fn verifier(self) -> Result<Arc<dyn ServerCertVerifier>, Error> {
        let chains = if self.accept_invalid {
            Check::Nothing
        } else if self.without_platform_roots {
            Check::Against(roots::only(self.roots.clone())?)
        } else if let Some(bundled) = roots::bundled(&self.roots) {
            Check::BundleFirst(bundled, Loaded::new())
        } else {
            self.with_platform()?
        };
        let algorithms = provider().signature_verification_algorithms;
        Ok(Arc::new(Verifier { chains, roots: self.roots, pins: self.pins, algorithms }))
    }
}

#[derive(Debug)]
enum Check {
    /// Any chain, name and date will do.
    Nothing,
    Against(ChainVerifier),
    /// What the system's bundle refuses is checked against all its roots, which are loaded then.
    BundleFirst(ChainVerifier, Loaded<ChainVerifier>),
    /// The second is asked about an issuer that the first does not know.
    Either(ChainVerifier, ChainVerifier),
}

#[derive(Debug)]
struct Verifier {
    chains: Check,
    roots: Vec<CertificateDer<'static>>,
    pins: Vec<KeyPin>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Verifier {
    /// A leaf that was given as a root needs no issuer, and may call itself an authority, as
    /// OpenSSL's self-signed ones do.
    fn check_given_leaf(
        &self,
        leaf: &CertificateDer<'_>,
        name: &ServerName<'_>,
        now: UnixTime,
    ) -> Result<(), Error> {
        let leaf = ParsedCertificate::try_from(leaf)?;
        let no_roots = RootCertStore::empty();
        // The dates are checked before either fault that is excused here.
        match verify_server_cert_signed_by_trust_anchor(
            &leaf,
            &no_roots,
            &[],
            now,
            self.algorithms.all,
        ) {
            Err(Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {}
            Err(fault) if webpki_fault(&fault) == Some(&webpki::Error::CaUsedAsEndEntity) => {}
            other => other?,
        }
        verify_server_name(&leaf, name)
    }

    fn check_pins(&self, leaf: &CertificateDer<'_>) -> Result<(), Error> {
        if self.pins.is_empty() {
            return Ok(());
        }
        let found = KeyPin::of(&public_key(leaf)?);
        if self.pins.contains(&found) {
            return Ok(());
        }
        Err(CertificateError::Other(OtherError(Arc::new(NotPinned(found)))).into())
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
        let check = |chains: &ChainVerifier| {
            chains.verify_server_cert(leaf, intermediates, name, ocsp, now).map(drop)
        };
        match &self.chains {
            Check::Nothing => {}
            _ if self.roots.contains(leaf) => self.check_given_leaf(leaf, name, now)?,
            Check::Against(chains) => check(chains)?,
            Check::BundleFirst(bundled, all) => {
                if let Err(refusal) = check(bundled) {
                    let all = all.get_or_load(|| roots::all(&self.roots)).map_err(|_| refusal)?;
                    check(&all)?;
                }
            }
            Check::Either(first, second) => match check(first) {
                Err(unknown @ Error::InvalidCertificate(CertificateError::UnknownIssuer)) => {
                    check(second).map_err(|fault| match fault {
                        // A bare code from the platform says less.
                        Error::InvalidCertificate(CertificateError::Other(_)) => unknown,
                        fault => fault,
                    })?;
                }
                judged => judged?,
            },
        }
        self.check_pins(leaf)?;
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

/// Of a certificate of any version.
pub(super) fn public_key(
    certificate: &CertificateDer<'_>,
) -> Result<SubjectPublicKeyInfoDer<'static>, Error> {
    let anchor =
        webpki::anchor_from_trusted_cert(certificate).map_err(|_| CertificateError::BadEncoding)?;
    Ok(webpki::spki_for_anchor(&anchor))
}

/// A fault for which rustls has no variant of its own.
pub(super) fn webpki_fault(fault: &Error) -> Option<&webpki::Error> {
    match fault {
        Error::InvalidCertificate(CertificateError::Other(other)) => other.0.downcast_ref(),
        _ => None,
    }
}
