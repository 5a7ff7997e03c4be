//! Looking at the cookies in a jar.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::{Cookie, CookieJar, text};
use crate::platform::lock;

impl CookieJar {
    /// Every cookie that has not expired, oldest first.
    #[doc(alias = "iter", alias = "list")]
    pub fn cookies(&self) -> Vec<Cookie> {
        let now = self.now();
        lock(&self.session()).all(now)
    }
}

impl Cookie {
    /// The name. One that is not UTF-8 is read as Latin-1.
    pub fn name(&self) -> String {
        text(&self.name)
    }

    /// The value. One that is not UTF-8 is read as Latin-1.
    pub fn value(&self) -> String {
        text(&self.value)
    }

    /// The host that it is sent to, without a leading dot.
    pub fn domain(&self) -> &str {
        &self.domain
    }

    /// Whether the domain's subdomains get it too.
    pub fn includes_subdomains(&self) -> bool {
        !self.host_only
    }

    /// The path under which it is sent.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Whether it is sent over HTTPS only.
    pub fn is_secure(&self) -> bool {
        self.secure
    }

    /// Whether a browser would keep it from scripts.
    pub fn is_http_only(&self) -> bool {
        self.http_only
    }

    /// When it expires, or `None` for a session cookie.
    pub fn expires(&self) -> Option<SystemTime> {
        Some(UNIX_EPOCH + Duration::from_secs(self.expires?.unsigned_abs()))
    }
}

impl fmt::Debug for Cookie {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Cookie")
            .field("name", &self.name())
            .field("domain", &self.domain)
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}
