//! The roots of a system that keeps them in files. Each adapter reads them anew.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use rustls::Error;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::roots::{Claim, Roots};

#[derive(Debug)]
pub(super) struct System {
    /// Those in the system's one file.
    bundle: Roots,
    /// Its folders usually hold the same again, in hundreds of files, so they are read only if needed.
    all: OnceLock<Roots>,
}

impl System {
    /// This blocks.
    pub(super) fn load(
        given: &[CertificateDer<'static>],
        _: &Arc<CryptoProvider>,
    ) -> Result<Self, Error> {
        let system = Self { bundle: Roots::new(read_bundle()), all: OnceLock::new() };
        if given.is_empty() && system.bundle.is_empty() && system.all().is_empty() {
            return Err(Error::General(
                "No CA certificates were loaded from the system".to_owned(),
            ));
        }
        Ok(system)
    }

    fn all(&self) -> &Roots {
        self.all.get_or_init(|| Roots::new(rustls_native_certs::load_native_certs().certs))
    }

    pub(super) fn verify(&self, claim: &Claim<'_>) -> Result<(), Error> {
        self.bundle.verify(claim).or_else(|_| self.all().verify(claim))
    }
}

fn read_bundle() -> Vec<CertificateDer<'static>> {
    let file = bundle_path().and_then(|path| CertificateDer::pem_file_iter(path).ok());
    file.into_iter().flatten().map_while(Result::ok).collect()
}

/// Either variable replaces the usual places.
fn bundle_path() -> Option<PathBuf> {
    match (std::env::var_os("SSL_CERT_FILE"), std::env::var_os("SSL_CERT_DIR")) {
        (None, None) => openssl_probe::probe().cert_file,
        (file, _) => file.map(PathBuf::from),
    }
}
