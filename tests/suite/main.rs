//! The native test suite, as one binary.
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
mod circuit_breaker;
mod client;
mod config;
mod conformance;
#[cfg(feature = "cookies")]
mod cookies;
#[cfg(feature = "digest")]
mod digest;
mod download;
mod duplicates;
mod errors;
mod events;
mod http1;
mod http2;
#[cfg(feature = "http3")]
mod http3;
mod layers;
mod mock;
mod observe;
mod pages;
mod pool;
mod porting;
#[cfg(feature = "tls")]
mod proxies;
mod queues;
mod rate_limit;
mod redirects;
mod refresh;
mod replicas;
mod request;
mod response;
mod retry;
mod timeouts;
mod tls;
// The load tests read /proc, set limits with ulimit, and fork, so they run only on Linux.
#[cfg(all(feature = "hyper", target_os = "linux"))]
mod load;
mod properties;
#[cfg(feature = "har")]
mod recording;
mod runtimes;
#[cfg(all(feature = "websocket", feature = "tls"))]
mod upgrades;
