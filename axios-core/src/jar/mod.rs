//! Where cookies are kept.

#[cfg_attr(not(all(feature = "cookies", not(target_arch = "wasm32"))), path = "absent.rs")]
mod store;

#[cfg(all(feature = "cookies", not(target_arch = "wasm32")))]
pub use store::CookieJar;
pub(crate) use store::{Cookies, Jar, check_support, of};

pub(crate) fn pairs(cookies: &str) -> impl Iterator<Item = (&str, &str)> {
    cookies.split(';').filter_map(|pair| pair.trim().split_once('='))
}
