//! What stands in for the jar when it is not compiled in. A call that asks for one is refused.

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
