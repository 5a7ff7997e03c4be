//! The native cookie jar.

use std::fmt;
use std::sync::{Arc, Mutex};

use cookie_store::{CookieStore, RawCookie};
use http::header::SET_COOKIE;
use http::{HeaderMap, Uri};
use url::Url;

use crate::platform::lock;
use crate::{Error, Result};

/// What RFC 6265 asks a jar to hold at least. More is refused, so a server cannot fill memory.
const MOST_COOKIES: usize = 3000;
const LARGEST_COOKIE: usize = 4096;

pub(crate) const IS_COMPILED_IN: bool = true;

/// Cookies kept by the rules of RFC 6265, in memory. Clones are the same jar.
#[derive(Clone, Default)]
pub struct CookieJar(Arc<Mutex<CookieStore>>);

impl CookieJar {
    /// An empty jar.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a cookie as if `url` had sent it in a `Set-Cookie` header.
    ///
    /// # Errors
    /// If the URL is not absolute, or it may not set that cookie.
    pub fn set(&self, url: &str, set_cookie: &str) -> Result<()> {
        let url = Url::parse(url).map_err(|fault| Error::bad_option("the cookie's URL", fault))?;
        self.insert(&url, set_cookie).map_err(|fault| Error::bad_option("the cookie", fault))
    }

    /// The value of a cookie that would be sent to `url`.
    pub fn get(&self, url: &str, name: &str) -> Option<String> {
        let cookies = self.header_for(&url.parse().ok()?)?;
        super::pairs(&cookies).find(|(key, _)| *key == name).map(|(_, value)| value.to_owned())
    }

    /// Removes every cookie.
    pub fn clear(&self) {
        lock(&self.0).clear();
    }

    /// The same for every clone.
    pub(crate) fn id(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    pub(crate) fn header_for(&self, url: &Uri) -> Option<String> {
        let url = Url::parse(&url.to_string()).ok()?;
        let store = lock(&self.0);
        let mut cookies = store.matches(&url);
        // Servers take the first of a name, which must be the most specific.
        cookies.sort_by_key(|cookie| (std::cmp::Reverse(cookie.path.len()), cookie.name()));
        let pairs: Vec<_> =
            cookies.iter().map(|cookie| format!("{}={}", cookie.name(), cookie.value())).collect();
        Some(pairs.join("; ")).filter(|header| !header.is_empty())
    }

    pub(crate) fn store(&self, url: &Uri, headers: &HeaderMap) {
        for value in headers.get_all(SET_COOKIE) {
            if let (Ok(url), Ok(text)) =
                (Url::parse(&url.to_string()), str::from_utf8(value.as_bytes()))
            {
                // RFC 6265 has a client ignore a cookie that it refuses.
                let _ = self.insert(&url, text);
            }
        }
    }

    fn insert(&self, url: &Url, set_cookie: &str) -> Result<(), &'static str> {
        let mut cookie = RawCookie::parse(set_cookie).map_err(|_| "it is not like name=value")?;
        if set_cookie.contains(|char: char| char.is_ascii_control() && char != '\t') {
            return Err("it holds a control character");
        }
        if cookie.name().len() + cookie.value().len() > LARGEST_COOKIE {
            return Err("it is over 4096 bytes");
        }
        if let Some(domain) = cookie.domain().map(str::to_ascii_lowercase)
            && psl::suffix_str(&domain) == Some(&domain)
        {
            if url.host_str() != Some(&domain) {
                return Err("its domain is a public suffix");
            }
            cookie.unset_domain();
        }
        let mut store = lock(&self.0);
        if store.iter_any().count() >= MOST_COOKIES {
            let live: Vec<_> = store.iter_unexpired().cloned().map(Ok::<_, &str>).collect();
            let replaces = store.matches(url).iter().any(|old| old.name() == cookie.name());
            if live.len() >= MOST_COOKIES + usize::from(replaces) {
                return Err("the jar is full");
            }
            *store = CookieStore::from_cookies(live, false)?;
        }
        store
            .insert_raw(&cookie, url)
            .map(drop)
            .map_err(|_| "it has expired or is for another domain")
    }
}

impl fmt::Debug for CookieJar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CookieJar").finish_non_exhaustive()
    }
}
