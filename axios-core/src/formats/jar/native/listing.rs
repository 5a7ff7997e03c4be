//! Read-only access to the cookies in a jar.

use std::fmt;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use super::{Cookie, CookieJar, text};
use crate::platform::lock;

impl CookieJar {
    /// Returns every cookie that has not expired, oldest first.
    #[doc(alias = "iter", alias = "list")]
    pub fn cookies(&self) -> Vec<Cookie> {
        let now = self.now();
        lock(&self.session()).all(now)
    }
}

impl Cookie {
    /// Returns the cookie's name. A name that is not UTF-8 is decoded as Latin-1.
    pub fn name(&self) -> String {
        text(&self.name)
    }

    /// Returns the cookie's value. A value that is not UTF-8 is decoded as Latin-1.
    pub fn value(&self) -> String {
        text(&self.value)
    }

    /// Returns the domain that the cookie is sent to, without a leading dot.
    pub fn domain(&self) -> &str {
        &self.domain
    }

    /// Returns true if the cookie is also sent to subdomains of its domain.
    pub fn includes_subdomains(&self) -> bool {
        !self.host_only
    }

    /// Returns the URL path under which the cookie is sent.
    pub fn path(&self) -> &str {
        &self.path
    }

    /// Returns true if the cookie is `Secure`, and so is sent only over HTTPS or to a loopback host.
    pub fn is_secure(&self) -> bool {
        self.secure
    }

    /// Returns true if the cookie is `HttpOnly`, so that a browser would hide it from scripts.
    pub fn is_http_only(&self) -> bool {
        self.http_only
    }

    /// Returns when the cookie expires, or `None` for a session cookie.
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
