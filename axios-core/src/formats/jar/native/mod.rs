//! The native cookie jar, by RFC 6265bis.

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

/// Why a cookie was not stored.
type Refusal = &'static str;

/// Returns the date on an adapter's clock, or `None` once the adapter is gone.
type Clock = Arc<dyn Fn() -> Option<SystemTime> + Send + Sync>;

/// A cookie expires by the clock that it was set on. The two differ on the mock, whose date would
/// otherwise expire every cookie from a file.
#[derive(Clone, Copy)]
struct Now {
    system: Time,
    adapter: Time,
}

fn seconds(date: SystemTime) -> Time {
    date.duration_since(UNIX_EPOCH).map_or(0, |since| since.as_secs() as Time)
}

/// Cookies kept by the rules of RFC 6265bis, in memory until they are [saved](Self::save).
/// Clones are the same jar.
///
/// It needs the feature `cookies`.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let jar = axios::CookieJar::load("cookies.txt")?;
/// api.get("/me").cookie_jar(&jar).await?;
/// jar.save("cookies.txt")?;
/// # Ok(()) }
/// ```
#[derive(Clone, Default)]
pub struct CookieJar(Arc<Mutex<Handle>>);

#[derive(Default)]
struct Handle {
    session: Session,
    /// Set on the jar that a call uses.
    clock: Option<Clock>,
}

/// The cookies between one clearing of a jar and the next.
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
        let url = Url::parse(url).map_err(|fault| Error::bad_option("the cookie's URL", fault))?;
        let stored = SetCookie::parse(set_cookie.as_bytes()).and_then(|parsed| {
            // From a server this is allowed. From a program it is a slip.
            if parsed.name.is_empty() {
                return Err(set_cookie::NOT_A_PAIR);
            }
            self.insert(&parsed, &Target::of_url(&url))
        });
        stored.map_err(|fault| Error::bad_option("the cookie", fault))
    }

    /// The value of a cookie that would be sent to `url`. One that is not UTF-8 is read as Latin-1.
    pub fn get(&self, url: &str, name: &str) -> Option<String> {
        let url = Url::parse(url).ok()?;
        let now = self.now();
        let session = self.session();
        let mut store = lock(&session);
        let sent = store.select(&Target::of_url(&url), now);
        sent.iter().find(|cookie| cookie.name == name.as_bytes()).map(|cookie| text(&cookie.value))
    }

    /// Removes every cookie, as when the user changes. Calls that are under way go on with the
    /// earlier user's cookies, and their replies set none in this jar.
    pub fn clear(&self) {
        lock(&self.0).session = Session::default();
    }

    /// A call's jar, which shares the cookies with this one until this one is cleared.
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

    /// The same for jars that share their cookies.
    pub(crate) fn session_id(&self) -> usize {
        Arc::as_ptr(&self.session()).addr()
    }

    fn session(&self) -> Session {
        lock(&self.0).session.clone()
    }

    /// The same for every clone.
    pub(crate) fn id(&self) -> usize {
        Arc::as_ptr(&self.0).addr()
    }

    /// The `Cookie` header of a request to `url`, if any cookie goes there.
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

    /// Takes the `Set-Cookie` headers of a reply from `url`. Those that it may not set are ignored.
    pub fn store(&self, url: &Uri, headers: &HeaderMap) {
        for value in headers.get_all(SET_COOKIE) {
            let _ = SetCookie::parse(value.as_bytes())
                .and_then(|parsed| self.insert(&parsed, &Target::of_uri(url)));
        }
    }

    fn insert(&self, set_cookie: &SetCookie<'_>, from: &Target<'_>) -> Result<(), Refusal> {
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
