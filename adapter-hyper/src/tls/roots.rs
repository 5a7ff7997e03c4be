//! The roots that a server's certificate is checked against.

use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axios_core::__private::lock;
use rustls::RootCertStore;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::pki_types::CertificateDer;
use rustls::pki_types::pem::PemObject;
use rustls_platform_verifier::Verifier;

use super::provider;

/// Something that was made from the platform's roots. A failure to make it is not kept.
#[derive(Debug)]
pub(super) struct Loaded<T> {
    value: Mutex<Option<(T, Instant)>>,
    /// Held while loading, so that a burst of handshakes loads once.
    loading: Mutex<()>,
}

pub(super) type ChainVerifier = Arc<dyn ServerCertVerifier>;

/// Shared by the adapters that add no roots of their own.
static PLATFORM: Loaded<ChainVerifier> = Loaded::new();
static BUNDLE: Loaded<ChainVerifier> = Loaded::new();

/// Set once the bundle alone has refused a certificate.
static NEEDS_ALL: AtomicBool = AtomicBool::new(false);

impl<T> Loaded<T> {
    pub(super) const fn new() -> Self {
        Self { value: Mutex::new(None), loading: Mutex::new(()) }
    }
}

impl<T> Default for Loaded<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Clone> Loaded<T> {
    pub(super) fn get(&self) -> Option<T> {
        lock(&self.value).as_ref().map(|(value, _)| value.clone())
    }

    /// This blocks.
    pub(super) fn get_or_load<E>(&self, load: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let _loading = lock(&self.loading);
        if let Some(value) = self.get() {
            return Ok(value);
        }
        let value = load()?;
        *lock(&self.value) = Some((value.clone(), Instant::now()));
        Ok(value)
    }

    /// Loading skips the files that it cannot read without a word, so an unknown issuer is a reason
    /// to load again, though not at every handshake.
    pub(super) fn expire_if_old(&self) {
        lock(&self.value).take_if(|(_, loaded)| loaded.elapsed() > Duration::from_secs(10));
    }
}

pub(super) fn expire_if_old() {
    PLATFORM.expire_if_old();
}

pub(super) fn only(
    roots: impl IntoIterator<Item = CertificateDer<'static>>,
) -> Result<ChainVerifier, rustls::Error> {
    let mut store = RootCertStore::empty();
    store.add_parsable_certificates(roots);
    let built = WebPkiServerVerifier::builder_with_provider(store.into(), provider()).build();
    let verifier = built.map_err(|fault| rustls::Error::General(fault.to_string()))?;
    Ok(verifier)
}

/// The roots in the system's one file. Its folders usually hold the same again, in hundreds of
/// files, so a process reads those only if it has to. This blocks.
pub(super) fn bundled(extra: &[CertificateDer<'static>]) -> Option<ChainVerifier> {
    if NEEDS_ALL.load(Ordering::Relaxed) {
        return None;
    }
    let load = || {
        let path = bundle_path().ok_or(())?;
        let certificates = CertificateDer::pem_file_iter(path).map_err(drop)?;
        let roots = certificates.map_while(Result::ok).chain(extra.iter().cloned());
        only(roots).map_err(drop)
    };
    let loaded = if extra.is_empty() { BUNDLE.get_or_load(load) } else { load() };
    loaded.ok()
}

/// As the platform's verifier has it: either variable replaces the usual places.
#[cfg(target_os = "linux")]
fn bundle_path() -> Option<PathBuf> {
    match (std::env::var_os("SSL_CERT_FILE"), std::env::var_os("SSL_CERT_DIR")) {
        (None, None) => openssl_probe::probe().cert_file,
        (file, _) => file.map(PathBuf::from),
    }
}

#[cfg(not(target_os = "linux"))]
fn bundle_path() -> Option<PathBuf> {
    None
}

/// This blocks.
pub(super) fn all(extra: &[CertificateDer<'static>]) -> Result<ChainVerifier, rustls::Error> {
    NEEDS_ALL.store(true, Ordering::Relaxed);
    if extra.is_empty() {
        PLATFORM.get_or_load(|| Ok(Arc::new(Verifier::new(provider())?)))
    } else {
        Ok(Arc::new(with_extra_roots(extra.to_vec())?))
    }
}

#[cfg(not(target_os = "android"))]
fn with_extra_roots(roots: Vec<CertificateDer<'static>>) -> Result<Verifier, rustls::Error> {
    Verifier::new_with_extra_roots(roots, provider())
}

#[cfg(target_os = "android")]
fn with_extra_roots(_: Vec<CertificateDer<'static>>) -> Result<Verifier, rustls::Error> {
    Err(rustls::Error::General(
        "Android takes extra roots from its network security config".to_owned(),
    ))
}
