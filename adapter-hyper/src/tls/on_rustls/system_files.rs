//! Root certificates on systems that store them in files, such as Linux. Each adapter reads the files itself,
//! with no shared cache.

use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use rustls::Error;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;

use super::roots::{Roots, ServerChain};

#[derive(Debug)]
pub(super) struct System {
    /// The roots from the system's CA bundle file.
    bundle: Roots,
    /// The roots from the bundle and the certificate directories. The directories usually repeat the bundle
    /// in hundreds of files, so they are read only if needed.
    all: OnceLock<Roots>,
}

impl System {
    /// Reads the system's CA bundle. This function blocks.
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

    pub(super) fn verify(&self, chain: &ServerChain<'_>) -> Result<(), Error> {
        self.bundle.verify(chain).or_else(|_| self.all().verify(chain))
    }
}

fn read_bundle() -> Vec<CertificateDer<'static>> {
    let file = bundle_path().and_then(|path| CertificateDer::pem_file_iter(path).ok());
    file.into_iter().flatten().map_while(Result::ok).collect()
}

/// Returns the path of the CA bundle. Setting `SSL_CERT_FILE` or `SSL_CERT_DIR` turns off the search of the
/// usual locations.
fn bundle_path() -> Option<PathBuf> {
    match (std::env::var_os("SSL_CERT_FILE"), std::env::var_os("SSL_CERT_DIR")) {
        (None, None) => openssl_probe::probe().cert_file,
        (file, _) => file.map(PathBuf::from),
    }
}
