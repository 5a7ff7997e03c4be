//! Where cookies are kept.

#[cfg_attr(not(all(feature = "cookies", not(target_arch = "wasm32"))), path = "absent.rs")]
mod native;

#[cfg(all(feature = "cookies", not(target_arch = "wasm32")))]
pub use native::Cookie;
pub use native::CookieJar;
pub(crate) use native::IS_COMPILED_IN;

/// What a config says about cookies.
#[derive(Clone)]
pub(crate) enum Cookies {
    Off,
    /// In the client's own jar, or the browser's.
    On,
    #[cfg_attr(not(all(feature = "cookies", not(target_arch = "wasm32"))), expect(dead_code))]
    In(CookieJar),
}

/// The cookies in a `Cookie` header, each as it is written there.
pub(crate) fn split(cookies: &[u8]) -> impl Iterator<Item = &[u8]> {
    cookies.split(|&byte| byte == b';').map(<[u8]>::trim_ascii)
}

/// Without `=` it is all value.
pub(crate) fn name_and_value(cookie: &[u8]) -> (&[u8], &[u8]) {
    match cookie.iter().position(|&byte| byte == b'=') {
        Some(at) => (cookie[..at].trim_ascii(), cookie[at + 1..].trim_ascii()),
        None => (&[], cookie.trim_ascii()),
    }
}
