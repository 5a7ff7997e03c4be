//! Saying why a handshake failed.

use std::io;

use axios_core::{Error, ErrorKind};
use rustls::CertificateError::{
    Expired, ExpiredContext, NotValidForName, NotValidForNameContext, NotValidYet,
    NotValidYetContext, Revoked, UnknownIssuer,
};
use rustls::Error::{InvalidCertificate, InvalidMessage};

/// A broken connection may pass, so unlike a refusal it is an ordinary network error.
pub(super) fn failed(host: &str, cause: io::Error) -> Error {
    match cause.downcast::<rustls::Error>() {
        Ok(cause) => refused(host, cause),
        Err(cause) => {
            Error::network(format!("TLS with {host} broke off: {cause}")).with_source(cause)
        }
    }
}

pub(super) fn refused(host: &str, cause: rustls::Error) -> Error {
    let reason = match &cause {
        InvalidCertificate(NotValidForName | NotValidForNameContext { .. }) => {
            "its certificate is for another name".to_owned()
        }
        InvalidCertificate(Expired | ExpiredContext { .. }) => "its certificate has expired".to_owned(),
        InvalidCertificate(NotValidYet | NotValidYetContext { .. }) => {
            "its certificate is not valid yet".to_owned()
        }
        InvalidCertificate(Revoked) => "its certificate was revoked".to_owned(),
        InvalidCertificate(UnknownIssuer) => {
            "its certificate has an unknown issuer; to trust a private one, add it with root_certificates"
                .to_owned()
        }
        InvalidMessage(_) => "it does not speak TLS on this port".to_owned(),
        other => other.to_string(),
    };
    Error::new(ErrorKind::Tls, format!("Network Error: TLS with {host} failed: {reason}"))
        .with_source(cause)
}
