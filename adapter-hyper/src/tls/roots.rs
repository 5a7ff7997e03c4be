//! The roots that a server's certificate is checked against.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axios_core::__private::lock;
use rustls::pki_types::CertificateDer;
use rustls_platform_verifier::Verifier;

use super::provider;

/// Something that was made from the platform's roots. A failure to make it is not kept.
pub(super) struct Loaded<T> {
    value: Mutex<Option<(T, Instant)>>,
    /// Held while loading, so that a burst of handshakes loads once.
    loading: Mutex<()>,
}

/// Shared by the adapters that add no roots of their own.
pub(super) static PLATFORM: Loaded<Arc<Verifier>> = Loaded::new();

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
    pub(super) fn doubt(&self) {
        lock(&self.value).take_if(|(_, loaded)| loaded.elapsed() > Duration::from_secs(10));
    }
}

/// This blocks.
pub(super) fn verifier(extra: &[CertificateDer<'static>]) -> Result<Arc<Verifier>, rustls::Error> {
    if extra.is_empty() {
        PLATFORM.get_or_load(|| Verifier::new(provider()).map(Arc::new))
    } else {
        with_extra_roots(extra.to_vec()).map(Arc::new)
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
