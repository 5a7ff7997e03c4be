//! The TLS settings, and dispatch to the library that implements them (rustls or native-tls).

mod der;
#[cfg(feature = "encrypted-keys")]
mod encrypted;
#[cfg(feature = "native-tls")]
mod eof_is_error;
mod loaded;
#[cfg_attr(not(feature = "native-tls"), path = "absent.rs")]
mod on_native;
#[cfg_attr(not(feature = "__rustls"), path = "absent.rs")]
mod on_rustls;
mod pem;
mod pin;
#[cfg(feature = "encrypted-keys")]
mod pkcs12;
mod setters;

use std::sync::Arc;

use axios_core::{Error, ErrorKind, Result};
use rustls_pki_types::{CertificateDer, PrivateKeyDer};

use crate::connect::Secured;
use crate::settings::Versions;
use crate::socket::Socket;
use pin::KeyPin;

/// A version of TLS. Versions before 1.2 are never used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum TlsVersion {
    /// TLS 1.2.
    Tls1_2,
    /// TLS 1.3.
    Tls1_3,
}

#[derive(Default)]
pub(crate) struct Tls {
    options: Options,
    setter_error: Option<Error>,
    prefers_native: bool,
    native: on_native::Library,
    rustls: on_rustls::Library,
}

/// The TLS settings that apply to both rustls and native-tls.
#[derive(Clone, Default)]
struct Options {
    roots: Vec<CertificateDer<'static>>,
    without_platform_roots: bool,
    accept_invalid: bool,
    min_version: Option<TlsVersion>,
    pins: Vec<KeyPin>,
    identity: Option<Arc<Identity>>,
}

/// A client's certificate, its issuers and its key.
struct Identity {
    /// The name of the builder method that set this identity, for error messages.
    setting: &'static str,
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    /// The original PKCS #12 archive and its password, which Schannel needs.
    #[cfg_attr(not(feature = "native-tls"), expect(dead_code))]
    archive: Option<(Vec<u8>, String)>,
}

impl Tls {
    pub(crate) fn is_native(&self) -> bool {
        self.prefers_native || !cfg!(feature = "__rustls")
    }

    pub(crate) fn check(&self) -> Result<()> {
        if let Some(error) = &self.setter_error {
            return Err(error.clone());
        }
        if !self.is_native() {
            return self.rustls.check(&self.options);
        }
        if self.rustls.has_users_code() {
            return Err(Error::bad_option("native_tls", "it cannot use what was given for rustls"));
        }
        self.native.check(&self.options)
    }

    pub(crate) fn has_users_code(&self) -> bool {
        self.native.has_users_code() || self.rustls.has_users_code()
    }

    #[cfg(feature = "__rustls")]
    pub(crate) async fn rustls_config(&self, host: &str) -> Result<rustls::ClientConfig> {
        self.rustls.config(&self.options, host).await
    }

    pub(crate) async fn connect(
        &self,
        socket: Box<dyn Socket>,
        host: &str,
        versions: Versions,
    ) -> Result<Secured> {
        if self.is_native() {
            self.native.connect(&self.options, socket, host, versions).await
        } else {
            self.rustls.connect(&self.options, socket, host, versions).await
        }
    }
}

/// Returns the protocols to offer through ALPN.
fn protocols(versions: Versions) -> &'static [&'static str] {
    match versions {
        Versions::Negotiate => &["h2", "http/1.1"],
        Versions::Http1 => &["http/1.1"],
        Versions::Http2 => &["h2"],
    }
}

fn tls_error(host: &str, reason: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Tls, format!("Network Error: TLS with {host} failed: {reason}"))
}

/// The error for a connection that broke during the handshake. That may be transient, so it is an ordinary
/// network error rather than `ErrorKind::Tls`.
fn connection_broken(host: &str, cause: impl std::error::Error + Send + Sync + 'static) -> Error {
    Error::network(format!("TLS with {host} broke off: {cause}")).with_source(cause)
}
