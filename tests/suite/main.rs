//! The native test suite, as one binary. Run it with `--all-features` to reach every adapter.
#![cfg(all(
    not(target_arch = "wasm32"),
    feature = "mock",
    any(feature = "hyper", feature = "async-std")
))]

#[cfg(all(feature = "hyper", target_os = "linux"))]
#[path = "../support/allocations.rs"]
mod allocations;
#[path = "../support/cases.rs"]
mod cases;
#[macro_use]
mod rig;
mod servers;

#[cfg(feature = "cache")]
mod cache;
mod chores;
mod conformance;
mod core;
mod ecosystem;
#[cfg(feature = "http3")]
mod http3;
mod input;
mod layers;
// These read /proc, set limits with ulimit, and fork.
#[cfg(all(feature = "hyper", target_os = "linux"))]
mod load;
mod properties;
#[cfg(feature = "har")]
mod recording;
mod runtimes;
mod transport;
#[cfg(all(feature = "websocket", feature = "tls"))]
mod upgrades;
