//! The cookie jar for targets other than wasm32, following RFC 6265bis.

mod cookie;
mod date;
mod file;
mod listing;
mod set_cookie;
mod store;

use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::{SystemTime, UNIX_EPOCH};

use http::header::SET_COOKIE;
use http::{HeaderMap, HeaderValue, Uri};
use url::Url;

use crate::platform::{lock, wall_time};
use crate::{Error, Result};
pub use cookie::Cookie;
use cookie::Target;
use set_cookie::SetCookie;
use store::Store;

pub(crate) const IS_COMPILED_IN: bool = true;

/// Seconds since 1970.
type Time = i64;

/// The reason why a cookie was rejected, for use in an error message.
type RejectReason = &'static str;

/// Returns the date on an adapter's clock, or `None` once the adapter is gone.
type Clock = Arc<dyn Fn() -> Option<SystemTime> + Send + Sync>;

/// The current time on both the system's clock and the adapter's. A cookie from a response expires by the
/// adapter's clock, and any other cookie by the system's. The mock adapter has a simulated date, by which
/// every cookie loaded from a file would have expired.
#[derive(Clone, Copy)]
struct Now {
    system: Time,
    adapter: Time,
}

fn seconds(date: SystemTime) -> Time {
    date.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs() as Time)
}

/// A cookie store that follows RFC 6265bis. Cookies are held in memory until you [save](Self::save) them.
/// Clones share the same cookies.
///
/// This type needs the feature `cookies`.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let jar = axios::CookieJar::load("cookies.txt")?;
/// api.get("/me").cookie_jar(&jar).await?;
/// jar.save("cookies.txt")?;
/// # Ok(()) }
/// ```
///
/// # Rules and limits
///
/// - A cookie cannot be set for a public suffix such as `co.uk`.
/// - A plain HTTP response cannot set or replace a `Secure`, `__Secure-` or `__Host-` cookie, unless it
///   comes from a loopback host.
/// - The jar holds 180 cookies for each site, and 3,000 in all. When the jar is full, the site with the most
///   cookies loses its least recently used one.
/// - A cookie lasts at most 400 days.
/// - A cookie in a `Cookie` header that you set takes precedence over the jar's cookie of the same name,
///   until a response during the call, such as a redirect, sets a cookie of that name.
/// - `SameSite` is ignored, since no request comes from a web page.
#[derive(Clone, Default)]
pub struct CookieJar(Arc<Mutex<Handle>>);

#[derive(Default)]
struct Handle {
    session: Session,
    /// The adapter's clock. Set only on the jar that `pinned` returns for one call.
    clock: Option<Clock>,
}

/// A jar's cookies. `CookieJar::clear` replaces the `Session` with an empty one, and running calls keep the
/// old one.
type Session = Arc<Mutex<Store>>;

impl CookieJar {
    /// An empty jar.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a cookie as if `url` had sent it in a `Set-Cookie` header.
    ///
    /// # Errors
    /// If the URL is not absolute, the cookie has no name, or the URL may not set it.
    pub fn set(&self, url: &str, set_cookie: &str) -> Result<()> {
        let url =
            Url::parse(url).map_err(|reason| Error::bad_option("the cookie's URL", reason))?;
        let stored = SetCookie::parse(set_cookie.as_bytes()).and_then(|parsed| {
            // A server may set a cookie with no name, but from application code that is almost certainly a
            // mistake.
            if parsed.name.is_empty() {
                return Err(set_cookie::NOT_A_PAIR);
            }
            self.insert(&parsed, &Target::of_url(&url))
        });
        stored.map_err(|reason| Error::bad_option("the cookie", reason))
    }

    /// Returns the value of the cookie `name` that would be sent to `url`. A value that is not UTF-8 is
    /// decoded as Latin-1.
    pub fn get(&self, url: &str, name: &str) -> Option<String> {
        let url = Url::parse(url).ok()?;
        let now = self.now();
        let session = self.session();
        let mut store = lock(&session);
        let sent = store.select(&Target::of_url(&url), now);
        sent.iter().find(|cookie| cookie.name == name.as_bytes()).map(|cookie| text(&cookie.value))
    }

    /// Removes every cookie, for example when the user changes. Calls in flight, and their retries,
    /// continue with the previous cookies, and their responses set no cookies in this jar.
    pub fn clear(&self) {
        lock(&self.0).session = Session::default();
    }

    /// Returns a `CookieJar` for one call to use. It shares this jar's cookies, and keeps them if this jar is
    /// later cleared.
    pub(crate) fn pinned(
        &self,
        clock: impl Fn() -> Option<SystemTime> + Send + Sync + 'static,
    ) -> Self {
        let handle = Handle { session: self.session(), clock: Some(Arc::new(clock)) };
        Self(Arc::new(Mutex::new(handle)))
    }

    fn now(&self) -> Now {
        let own = lock(&self.0).clock.clone();
        let clock = own.or_else(|| lock(&self.session()).clock.clone());
        let system = wall_time();
        let adapter = clock.and_then(|clock| clock()).unwrap_or(system);
        Now { system: seconds(system), adapter: seconds(adapter) }
    }

    /// Returns an ID that is equal for all `CookieJar` values that currently share the same cookie storage.
    pub(crate) fn session_id(&self) -> usize {
        Arc::as_ptr(&self.session()).addr()
    }

    fn session(&self) -> Session {
        lock(&self.0).session.clone()
    }

    /// Returns an ID that is equal for all clones of this jar.
    pub(crate) fn id(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    /// Returns the `Cookie` header for a request to `url`, or `None` if no cookie matches.
    pub fn header_for(&self, url: &Uri) -> Option<HeaderValue> {
        let now = self.now();
        let session = self.session();
        let mut store = lock(&session);
        let sent = store.select(&Target::of_uri(url), now);
        if sent.is_empty() {
            return None;
        }
        let pairs: Vec<_> = sent.into_iter().map(Cookie::pair).collect();
        let mut header = HeaderValue::try_from(pairs.join(&b"; "[..])).ok()?;
        header.set_sensitive(true);
        Some(header)
    }

    /// Stores the `Set-Cookie` headers of a response from `url`. Cookies that `url` may not set are
    /// ignored.
    pub fn store(&self, url: &Uri, headers: &HeaderMap) {
        for value in headers.get_all(SET_COOKIE) {
            let _ = SetCookie::parse(value.as_bytes())
                .and_then(|parsed| self.insert(&parsed, &Target::of_uri(url)));
        }
    }

    fn insert(&self, set_cookie: &SetCookie<'_>, from: &Target<'_>) -> Result<(), RejectReason> {
        let now = self.now();
        let clock = lock(&self.0).clock.clone();
        let cookie = Cookie::new(set_cookie, from, now, clock.is_some())?;
        let session = self.session();
        let mut store = lock(&session);
        if clock.is_some() {
            store.clock = clock;
        }
        store.insert(cookie, from.channel, now)
    }
}

fn text(bytes: &[u8]) -> String {
    let latin1 = |_| bytes.iter().copied().map(char::from).collect();
    str::from_utf8(bytes).map_or_else(latin1, str::to_owned)
}

impl fmt::Debug for CookieJar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("CookieJar").finish_non_exhaustive()
    }
}
