//! HTTP/3 for the `axios` HTTP client, on quinn, around an adapter for TCP.
//!
//! Applications reach it through the `axios` crate, as `axios::adapter::Http3Adapter`. It uses only
//! the public names of the other crates.
#![forbid(unsafe_code)]
#![cfg_attr(not(test), warn(clippy::disallowed_methods))]
#![cfg(not(target_arch = "wasm32"))]

mod adapter;
mod alt_svc;
mod backoff;
mod builder;
mod checkout;
mod connection;
mod exchange;
mod frames;
mod origin;
mod permit;
mod runtime;
mod send;
mod timer;

use std::sync::{Mutex, MutexGuard, PoisonError};

pub use adapter::Http3Adapter;
pub use builder::Http3Builder;

/// Locks past poisoning: no user code runs under our locks, so their data is always whole.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
