//! Where cookies are kept.

#[cfg_attr(not(all(feature = "cookies", not(target_arch = "wasm32"))), path = "absent.rs")]
mod store;

pub use store::CookieJar;
pub(crate) use store::IS_COMPILED_IN;

/// What a config says about cookies.
#[derive(Clone)]
pub(crate) enum Cookies {
    Off,
    /// In the client's own jar, or the browser's.
    On,
    #[cfg_attr(not(all(feature = "cookies", not(target_arch = "wasm32"))), expect(dead_code))]
    In(CookieJar),
}

/// The names and values in a `Cookie` header.
pub(crate) fn pairs(cookies: &str) -> impl Iterator<Item = (&str, &str)> {
    cookies.split(';').filter_map(|pair| pair.trim().split_once('='))
}
