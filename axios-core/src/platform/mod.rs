//! Everything that differs between wasm32 and other targets. Both implementations export the same names.

#[macro_use]
#[cfg_attr(not(target_arch = "wasm32"), path = "native/mod.rs")]
#[cfg_attr(target_arch = "wasm32", path = "web.rs")]
mod target;

use std::future::poll_fn;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::Duration;

pub use target::*;

/// Locks `mutex`, ignoring poisoning. No user code runs under our locks, so their data is always
/// consistent.
pub fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Converts to milliseconds, rounding up. Avoids `as_millis`, which would link 128-bit arithmetic and
/// formatting into a wasm module.
pub(crate) fn whole_millis(duration: Duration) -> u64 {
    let fraction = duration.subsec_micros().div_ceil(1000);
    duration.as_secs().saturating_mul(1000).saturating_add(fraction.into())
}

/// Yields to the executor once, so that other ready tasks can run. Works on any executor.
pub async fn yield_once() {
    let mut has_yielded = false;
    poll_fn(|cx| {
        if has_yielded {
            return Poll::Ready(());
        }
        has_yielded = true;
        cx.waker().wake_by_ref();
        Poll::Pending
    })
    .await;
}

/// An absolute URL as the WHATWG parser normalizes it.
pub(crate) struct ParsedUrl {
    pub(crate) scheme: String,
    /// The user name, which like `password` is still percent-encoded.
    pub(crate) username: String,
    pub(crate) password: String,
    /// The URL without credentials or fragment.
    pub(crate) bare: String,
}
