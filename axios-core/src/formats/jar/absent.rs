//! A stub for the cookie jar, used without the `cookies` feature and on wasm32. A call that needs a jar
//! fails.

use http::{HeaderMap, HeaderValue, Uri};

pub(crate) const IS_COMPILED_IN: bool = false;

#[derive(Clone, Debug, Default)]
pub struct CookieJar {}

impl CookieJar {
    pub(crate) fn pinned(&self, _: impl Fn() -> Option<std::time::SystemTime>) -> Self {
        Self {}
    }

    pub(crate) fn session_id(&self) -> usize {
        0
    }

    pub(crate) fn header_for(&self, _: &Uri) -> Option<HeaderValue> {
        None
    }

    pub(crate) fn store(&self, _: &Uri, _: &HeaderMap) {}
}
