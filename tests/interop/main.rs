//! The tests that need curl, openssl or the system's TLS library. `scripts/test-interop` runs them.
#![cfg(unix)]

#[allow(unused, reason = "the suite uses the rest")]
#[macro_use]
#[path = "../suite/rig.rs"]
mod rig;
#[allow(unused, reason = "the suite uses the rest")]
#[path = "../suite/servers/mod.rs"]
mod servers;

mod curl;
mod openssl;
#[path = "../suite/tls/mod.rs"]
mod tls;
