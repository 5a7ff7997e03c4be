//! A cache for a TLS config or connector that is built from the system's root certificates. Failures are
//! not cached.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use axios_core::__private::{clock, lock};

pub(super) struct Loaded<T> {
    value: Mutex<Option<(T, Instant)>>,
    /// Held while loading, so that a burst of handshakes loads once.
    loading: Mutex<()>,
}

impl<T> Default for Loaded<T> {
    fn default() -> Self {
        Self { value: Mutex::new(None), loading: Mutex::new(()) }
    }
}

impl<T: Clone> Loaded<T> {
    pub(super) fn get(&self) -> Option<T> {
        lock(&self.value).as_ref().map(|(value, _)| value.clone())
    }

    /// Returns the cached value, or calls `load` and caches its result. This function blocks.
    pub(super) fn get_or_load<E>(&self, load: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
        let _loading = lock(&self.loading);
        if let Some(value) = self.get() {
            return Ok(value);
        }
        let value = load()?;
        *lock(&self.value) = Some((value.clone(), clock::instant()));
        Ok(value)
    }

    /// Clears the cached value if it is over 10 s old. Loading silently skips unreadable certificate files,
    /// so an "unknown issuer" error is a reason to reload them. The age check avoids reloading on every
    /// handshake.
    pub(super) fn expire_if_old(&self) {
        lock(&self.value).take_if(|(_, loaded)| clock::since(*loaded) > Duration::from_secs(10));
    }
}
