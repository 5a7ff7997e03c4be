//! Error messages that explain why TLS failed and what to do about it. rustls's own messages are just the
//! names of its enum variants.

use std::io;

use axios_core::Error;
use rustls::{AlertDescription, CertificateError};

use super::verifier::webpki_error;
use crate::tls::pin::NotPinned;
use crate::tls::{self, connection_broken};

pub(super) fn failed(host: &str, cause: io::Error) -> Error {
    match cause.downcast::<rustls::Error>() {
        Ok(cause) => tls_error(host, cause),
        Err(cause) => connection_broken(host, cause),
    }
}

pub(super) fn tls_error(host: &str, cause: rustls::Error) -> Error {
    tls::tls_error(host, describe(&cause)).with_told_source(cause)
}

/// Rewrites the message of a TLS error that occurs after the handshake. In TLS 1.3, that is when a server
/// rejects a client certificate.
pub(super) fn reworded(host: &str, error: io::Error) -> io::Error {
    let reason = match error.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(cause) => describe(cause),
        None if error.kind() == io::ErrorKind::UnexpectedEof => {
            "it closed the connection without sending TLS close_notify, so its reply may be cut short"
                .to_owned()
        }
        None => return error,
    };
    io::Error::new(error.kind(), format!("TLS with {host} failed: {reason}"))
}

pub(super) fn renegotiation(host: &str) -> io::Error {
    let reason = "it asked to renegotiate, as IIS does for a client certificate, and rustls never does; \
        have the server ask in the first handshake, or use native_tls";
    io::Error::new(io::ErrorKind::InvalidData, format!("TLS with {host} failed: {reason}"))
}

const NOTHING_IN_COMMON: &str = "it has no TLS version or cipher in common with this client, which \
    needs TLS 1.3, or TLS 1.2 with ECDHE and either AES-GCM or ChaCha20; update the server's settings";

fn describe(cause: &rustls::Error) -> String {
    use rustls::Error as TlsError;
    let reason = match cause {
        TlsError::InvalidCertificate(CertificateError::Other(other)) => {
            match (webpki_error(cause), other.0.is::<NotPinned>()) {
                (Some(error), _) => describe_webpki_error(error),
                (None, true) => return other.to_string(),
                // The error came from the platform's certificate verifier, or from the user's.
                (None, false) => return format!("its certificate was refused: {other}"),
            }
        }
        TlsError::InvalidCertificate(error) => describe_certificate_error(error),
        TlsError::AlertReceived(alert) => return describe_alert(*alert),
        TlsError::InvalidMessage(_) => {
            "it does not speak TLS on this port; check the port, or whether the URL should be http://"
        }
        TlsError::PeerIncompatible(_) => NOTHING_IN_COMMON,
        TlsError::NoCertificatesPresented => "it showed no certificate; the server needs one",
        TlsError::NoApplicationProtocol => {
            return describe_alert(AlertDescription::NoApplicationProtocol);
        }
        TlsError::DecryptError => "what it sent was damaged on the way; try again",
        TlsError::FailedToGetCurrentTime => "this machine's clock cannot be read; set it",
        TlsError::General(text) => return text.clone(),
        TlsError::Other(other) => return other.to_string(),
        _ => "it broke the rules of TLS; check the server, and any proxy or firewall on the way",
    };
    reason.to_owned()
}

fn describe_certificate_error(error: &CertificateError) -> &'static str {
    use CertificateError as CertError;
    match error {
        CertError::NotValidForNameContext { presented, .. } if presented.is_empty() => {
            "its certificate is for another name, or for none: it has no subjectAltName, and a \
             common name does not count; make it again with one"
        }
        CertError::NotValidForName | CertError::NotValidForNameContext { .. } => {
            "its certificate is for another name; use a host that its subjectAltName lists"
        }
        CertError::Expired | CertError::ExpiredContext { .. } => {
            "its certificate has expired; have it renewed, or check this machine's clock"
        }
        CertError::NotValidYet | CertError::NotValidYetContext { .. } => {
            "its certificate is not valid yet; check this machine's clock"
        }
        CertError::Revoked => "its certificate was revoked; the server needs a new one",
        CertError::UnknownIssuer => {
            "its certificate has an unknown issuer; to trust a private one, add it with \
             root_certificates; if it is a public one, the server may have left out part of its chain"
        }
        CertError::BadSignature => {
            "a signature in its chain or its handshake does not match; check that the root is the \
             one that issued its certificate, and that an RSA key has at least 2048 bits"
        }
        CertError::BadEncoding => "its certificate is malformed; the server needs a new one",
        CertError::InvalidPurpose | CertError::InvalidPurposeContext { .. } => {
            "its certificate is not meant for a server; it needs the extended key usage serverAuth"
        }
        CertError::UnsupportedSignatureAlgorithmContext { .. }
        | CertError::UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => {
            "its certificate is signed in a way that is not accepted, such as with SHA-1; have it \
             issued again with SHA-256"
        }
        _ => NOT_ACCEPTABLE,
    }
}

const NOT_ACCEPTABLE: &str = "its certificate or its chain breaks the rules for servers' \
    certificates; look at it with `openssl s_client`, and have it issued again";

fn describe_webpki_error(error: &webpki::Error) -> &'static str {
    match error {
        webpki::Error::CaUsedAsEndEntity => {
            "its certificate is self-signed or an authority's own; to trust it, add that very \
             certificate with root_certificates"
        }
        webpki::Error::UnsupportedCertVersion => {
            "its certificate is of version 1, which cannot name a host; make it again with a \
             subjectAltName"
        }
        webpki::Error::EndEntityUsedAsCa => {
            "its certificate was issued by one that is no authority; the issuer needs CA:TRUE"
        }
        webpki::Error::NameConstraintViolation => {
            "its issuer may not vouch for this name; have it issued by one that may"
        }
        webpki::Error::UnsupportedCriticalExtension => {
            "its certificate has a critical extension that is not known here; have it issued \
             without that"
        }
        _ => NOT_ACCEPTABLE,
    }
}

fn describe_alert(alert: AlertDescription) -> String {
    use AlertDescription as Alert;
    let reason = match alert {
        Alert::CertificateRequired | Alert::NoCertificate => {
            "it wants a client certificate; give one with client_certificate"
        }
        Alert::CertificateExpired => "it says that the client certificate has expired; renew that",
        Alert::CertificateRevoked => {
            "it says that the client certificate was revoked; get a new one"
        }
        Alert::UnknownCA => {
            "it does not know the client certificate's issuer; give client_certificate the whole \
             chain, from an issuer that the server trusts"
        }
        Alert::BadCertificate
        | Alert::UnsupportedCertificate
        | Alert::CertificateUnknown
        | Alert::DecryptError
        | Alert::AccessDenied => {
            "it refused the client certificate, or the lack of one; check client_certificate"
        }
        Alert::HandshakeFailure => {
            "it refused the handshake; it may want a client_certificate or another host name, or \
             have no cipher in common with this client"
        }
        Alert::ProtocolVersion | Alert::InsufficientSecurity => NOTHING_IN_COMMON,
        Alert::UnrecognisedName => "it serves no site of that name; check the URL's host",
        Alert::NoApplicationProtocol => {
            "it does not speak the HTTP version on offer; check the port, http1_only and \
             http2_prior_knowledge"
        }
        other => {
            return format!("it sent alert {}; the server's log should say why", u8::from(other));
        }
    };
    reason.to_owned()
}

#[cfg(test)]
mod tests {
    use rustls::{CertificateError, Error, InvalidMessage, PeerIncompatible, PeerMisbehaved};

    #[test]
    fn every_reason_has_advice_and_no_name_from_rustls() {
        let alerts = (0..=255).map(|code| Error::AlertReceived(code.into()));
        let others = [
            PeerIncompatible::Tls12NotOffered.into(),
            PeerMisbehaved::BadCertChainExtensions.into(),
            InvalidMessage::InvalidContentType.into(),
            CertificateError::UnhandledCriticalExtension.into(),
            CertificateError::BadSignature.into(),
            Error::PeerSentOversizedRecord,
        ];
        for error in alerts.chain(others) {
            let reason = super::describe(&error);
            let debug = format!("{error:?}");
            let mut names =
                debug.split(['(', ')']).filter(|name| name.starts_with(char::is_uppercase));
            assert!(reason.contains("; ") && !names.any(|name| reason.contains(name)), "{reason}");
        }
    }
}
