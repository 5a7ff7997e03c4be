//! What needs a socket: the pool, HTTP/2, TLS and proxies.

mod addresses;
mod connecting;
#[cfg(feature = "tls")]
mod dialing;
mod http1;
mod http2;
mod http2_faults;
#[cfg(feature = "tls")]
mod proxies;
#[cfg(any(feature = "tls", feature = "rustls-no-provider"))]
mod tls;
#[cfg(all(unix, any(feature = "tls", feature = "rustls-no-provider", feature = "native-tls")))]
mod tls_libraries;
#[cfg(any(feature = "tls", feature = "rustls-no-provider"))]
mod trust;
mod unpolled;
mod uploads;

/// Runs a block once for each HTTP version, with a client builder that speaks it to plain hosts.
macro_rules! for_each_version {
    ($rig:expr $(, . $setting:ident($($value:expr),*))* => |$builder:pat_param, $is_http2:pat_param| $body:block) => {
        for is_http2 in [false, true] {
            let $builder = if is_http2 {
                transport!($rig, .http2_prior_knowledge() $(.$setting($($value),*))*)
            } else {
                transport!($rig, .http1_only() $(.$setting($($value),*))*)
            };
            let $is_http2 = is_http2;
            $body
        }
    };
}
use for_each_version;

/// Keeps the runtime from seeing a server's close. However late the last response was read, its
/// connection has then been idle for longer than the pool trusts it unasked.
fn block_until_closed(is_closed: impl FnMut() -> bool) {
    futures::executor::block_on(crate::rig::until(is_closed));
    std::thread::sleep(crate::rig::ms(25));
}
