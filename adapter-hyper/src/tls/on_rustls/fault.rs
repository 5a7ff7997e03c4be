//! Saying why TLS failed, and what to do about it. rustls's own texts are the names of its variants.

use std::io;

use axios_core::Error;
use rustls::{AlertDescription, CertificateError};

use super::verifier::webpki_fault;
use crate::tls::pin::NotPinned;
use crate::tls::{self, broke_off};

pub(super) fn failed(host: &str, cause: io::Error) -> Error {
    match cause.downcast::<rustls::Error>() {
        Ok(cause) => refused(host, cause),
        Err(cause) => broke_off(host, cause),
    }
}

pub(super) fn refused(host: &str, cause: rustls::Error) -> Error {
    tls::refused(host, explain(&cause)).with_told_source(cause)
}

/// For a fault after the handshake. In TLS 1.3 that is when a client certificate is refused.
pub(super) fn reworded(host: &str, fault: io::Error) -> io::Error {
    let reason = match fault.get_ref().and_then(|inner| inner.downcast_ref()) {
        Some(cause) => explain(cause),
        None if fault.kind() == io::ErrorKind::UnexpectedEof => {
            "it closed the connection without sending TLS close_notify, so its reply may be cut short"
                .to_owned()
        }
        None => return fault,
    };
    io::Error::new(fault.kind(), format!("TLS with {host} failed: {reason}"))
}

pub(super) fn renegotiation(host: &str) -> io::Error {
    let reason = "it asked to renegotiate, as IIS does for a client certificate, and rustls never does; \
        have the server ask in the first handshake, or use native_tls";
    io::Error::new(io::ErrorKind::InvalidData, format!("TLS with {host} failed: {reason}"))
}

const NOTHING_IN_COMMON: &str = "it has no TLS version or cipher in common with this client, which \
    needs TLS 1.3, or TLS 1.2 with ECDHE and either AES-GCM or ChaCha20; update the server's settings";

fn explain(cause: &rustls::Error) -> String {
    use rustls::Error as Fault;
    let reason = match cause {
        Fault::InvalidCertificate(CertificateError::Other(other)) => {
            match (webpki_fault(cause), other.0.is::<NotPinned>()) {
                (Some(fault), _) => explain_rare(fault),
                (None, true) => return other.to_string(),
                // The platform's verifier, or the user's.
                (None, false) => return format!("its certificate was refused: {other}"),
            }
        }
        Fault::InvalidCertificate(fault) => explain_certificate(fault),
        Fault::AlertReceived(alert) => return explain_alert(*alert),
        Fault::InvalidMessage(_) => {
            "it does not speak TLS on this port; check the port, or whether the URL should be http://"
        }
        Fault::PeerIncompatible(_) => NOTHING_IN_COMMON,
        Fault::NoCertificatesPresented => "it showed no certificate; the server needs one",
        Fault::NoApplicationProtocol => {
            return explain_alert(AlertDescription::NoApplicationProtocol);
        }
        Fault::DecryptError => "what it sent was damaged on the way; try again",
        Fault::FailedToGetCurrentTime => "this machine's clock cannot be read; set it",
        Fault::General(text) => return text.clone(),
        Fault::Other(other) => return other.to_string(),
        _ => "it broke the rules of TLS; check the server, and any proxy or firewall on the way",
    };
    reason.to_owned()
}

fn explain_certificate(fault: &CertificateError) -> &'static str {
    use CertificateError as Fault;
    match fault {
        Fault::NotValidForNameContext { presented, .. } if presented.is_empty() => {
            "its certificate is for another name, or for none: it has no subjectAltName, and a \
             common name does not count; make it again with one"
        }
        Fault::NotValidForName | Fault::NotValidForNameContext { .. } => {
            "its certificate is for another name; use a host that its subjectAltName lists"
        }
        Fault::Expired | Fault::ExpiredContext { .. } => {
            "its certificate has expired; have it renewed, or check this machine's clock"
        }
        Fault::NotValidYet | Fault::NotValidYetContext { .. } => {
            "its certificate is not valid yet; check this machine's clock"
        }
        Fault::Revoked => "its certificate was revoked; the server needs a new one",
        Fault::UnknownIssuer => {
            "its certificate has an unknown issuer; to trust a private one, add it with \
             root_certificates; if it is a public one, the server may have left out part of its chain"
        }
        Fault::BadSignature => {
            "a signature in its chain or its handshake does not match; check that the root is the \
             one that issued its certificate, and that an RSA key has at least 2048 bits"
        }
        Fault::BadEncoding => "its certificate is malformed; the server needs a new one",
        Fault::InvalidPurpose | Fault::InvalidPurposeContext { .. } => {
            "its certificate is not meant for a server; it needs the extended key usage serverAuth"
        }
        Fault::UnsupportedSignatureAlgorithmContext { .. }
        | Fault::UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => {
            "its certificate is signed in a way that is not accepted, such as with SHA-1; have it \
             issued again with SHA-256"
        }
        _ => NOT_ACCEPTABLE,
    }
}

const NOT_ACCEPTABLE: &str = "its certificate or its chain breaks the rules for servers' \
    certificates; look at it with `openssl s_client`, and have it issued again";

fn explain_rare(fault: &webpki::Error) -> &'static str {
    match fault {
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

fn explain_alert(alert: AlertDescription) -> String {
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
        for fault in alerts.chain(others) {
            let reason = super::explain(&fault);
            let debug = format!("{fault:?}");
            let mut names =
                debug.split(['(', ')']).filter(|name| name.starts_with(char::is_uppercase));
            assert!(reason.contains("; ") && !names.any(|name| reason.contains(name)), "{reason}");
        }
    }
}
