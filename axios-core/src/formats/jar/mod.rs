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
