//! The cookie jar, or its stub in builds that have none.

#[cfg_attr(not(all(feature = "cookies", not(target_arch = "wasm32"))), path = "absent.rs")]
mod native;

#[cfg(all(feature = "cookies", not(target_arch = "wasm32")))]
pub use native::Cookie;
pub use native::CookieJar;
pub(crate) use native::IS_COMPILED_IN;

/// A config's cookie setting.
#[derive(Clone)]
pub(crate) enum Cookies {
    Off,
    /// Use the client's built-in jar, or the browser's.
    On,
    #[cfg_attr(not(all(feature = "cookies", not(target_arch = "wasm32"))), expect(dead_code))]
    In(CookieJar),
}
