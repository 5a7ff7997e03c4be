//! The rules for which URLs may set a cookie, and which receive it (RFC 6265bis, sections 5.7 and 5.8).

use std::net::IpAddr;

use http::Uri;
use url::Url;

use super::set_cookie::SetCookie;
use super::{Now, RejectReason, Time};

const MAX_LIFETIME_SECS: i64 = 400 * 24 * 60 * 60;

pub(super) const EXPIRED_OR_FOREIGN: RejectReason = "it has expired or is for another domain";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Channel {
    /// HTTPS or a loopback host, both of which browsers treat as secure.
    Secure,
    Plain,
}

/// The parts of a URL that decide which cookies it may set or receive.
pub(super) struct Target<'a> {
    pub(super) host: String,
    path: &'a str,
    pub(super) channel: Channel,
}

impl<'a> Target<'a> {
    pub(super) fn of_uri(url: &'a Uri) -> Self {
        Self::new(url.scheme_str().unwrap_or_default(), url.host(), url.path())
    }

    pub(super) fn of_url(url: &'a Url) -> Self {
        Self::new(url.scheme(), url.host_str(), url.path())
    }

    fn new(scheme: &str, host: Option<&str>, path: &'a str) -> Self {
        let host = host.unwrap_or_default().to_ascii_lowercase();
        let is_local = host == "localhost" || address(&host).is_some_and(|ip| ip.is_loopback());
        let is_secure = is_local || matches!(scheme, "https" | "wss");
        let channel = if is_secure { Channel::Secure } else { Channel::Plain };
        Self { host, path, channel }
    }

    fn default_path(&self) -> &str {
        match self.path.rsplit_once('/') {
            Some((folder, _)) if !folder.is_empty() => folder,
            _ => "/",
        }
    }
}

pub(super) fn address(host: &str) -> Option<IpAddr> {
    host.trim_matches(['[', ']']).parse().ok()
}

/// Returns the registrable domain of `host`, such as `shop.co.uk`. A cookie is never shared beyond it.
pub(super) fn site(host: &str) -> &str {
    match psl::domain_str(host) {
        Some(domain) if address(host).is_none() => domain,
        _ => host,
    }
}

/// A cookie, as returned by [`CookieJar::cookies`](super::CookieJar::cookies). `Debug` hides its value.
///
/// ```
/// # use axios_core as axios;
/// let jar = axios::CookieJar::new();
/// jar.set("https://example.com/", "theme=dark; Secure")?;
///
/// let cookie = &jar.cookies()[0];
/// assert_eq!((cookie.domain(), cookie.is_secure()), ("example.com", true));
/// # Ok::<(), axios::Error>(())
/// ```
#[derive(Clone)]
pub struct Cookie {
    pub(super) name: Vec<u8>,
    pub(super) value: Vec<u8>,
    pub(super) domain: String,
    pub(super) host_only: bool,
    pub(super) path: String,
    pub(super) secure: bool,
    pub(super) http_only: bool,
    /// The expiry time, or `None` for a session cookie, which lasts as long as the jar.
    pub(super) expires: Option<Time>,
    /// True if a response set this cookie. Its expiry is then checked against the adapter's clock instead of
    /// the system's.
    pub(super) is_from_call: bool,
}

impl Cookie {
    pub(super) fn new(
        set: &SetCookie<'_>,
        from: &Target<'_>,
        now: Now,
        is_from_call: bool,
    ) -> Result<Self, RejectReason> {
        let now = if is_from_call { now.adapter } else { now.system };
        let domain = shared_domain(set.domain, &from.host)?;
        let path = set.path.filter(|path| path.starts_with(b"/")).map(String::from_utf8_lossy);
        let expires = set.max_age.map(|age| now.saturating_add(age)).or(set.expires);
        let cookie = Self {
            name: set.name.to_vec(),
            value: set.value.to_vec(),
            host_only: domain.is_none(),
            domain: domain.unwrap_or_else(|| from.host.clone()),
            path: path.map_or_else(|| from.default_path().to_owned(), Into::into),
            secure: set.secure,
            http_only: set.http_only,
            expires: expires.map(|expires| expires.min(now + MAX_LIFETIME_SECS)),
            is_from_call,
        };
        if cookie.secure && from.channel == Channel::Plain {
            return Err("it is Secure, and the URL is not https");
        }
        cookie.check_prefix(set)?;
        Ok(cookie)
    }

    /// Enforces the `__Secure-` and `__Host-` name prefixes, which guarantee to the server how a cookie was
    /// set.
    fn check_prefix(&self, set: &SetCookie<'_>) -> Result<(), RejectReason> {
        let sent = self.pair().to_ascii_lowercase();
        let is_secure = self.secure && !self.name.is_empty();
        let is_whole_host = self.host_only && set.path.is_some() && self.path == "/";
        if sent.starts_with(b"__secure-") && !is_secure {
            return Err("a __Secure- cookie needs Secure");
        }
        if sent.starts_with(b"__host-") && !(is_secure && is_whole_host) {
            return Err("a __Host- cookie needs Secure and Path=/, and no Domain");
        }
        Ok(())
    }

    /// Returns the cookie as `name=value`, the form that it has in a `Cookie` header.
    pub(super) fn pair(&self) -> Vec<u8> {
        let equals: &[u8] = if self.name.is_empty() { b"" } else { b"=" };
        [&self.name, equals, &self.value].concat()
    }

    pub(super) fn has_expired(&self, now: Now) -> bool {
        let now = if self.is_from_call { now.adapter } else { now.system };
        self.expires.is_some_and(|expires| expires <= now)
    }

    pub(super) fn matches(&self, target: &Target<'_>) -> bool {
        let is_for_host = target.host == self.domain
            || (!self.host_only && domain_matches(&target.host, &self.domain));
        is_for_host
            && path_matches(target.path, &self.path)
            && (!self.secure || target.channel == Channel::Secure)
    }

    pub(super) fn replaces(&self, old: &Self) -> bool {
        self.name == old.name
            && self.domain == old.domain
            && self.host_only == old.host_only
            && self.path == old.path
    }

    /// Returns true if a server could mistake this cookie for `old`.
    pub(super) fn shadows(&self, old: &Self) -> bool {
        self.name == old.name
            && (domain_matches(&self.domain, &old.domain)
                || domain_matches(&old.domain, &self.domain))
            && path_matches(&self.path, &old.path)
    }
}

/// Validates a `Domain` attribute that `host` sent. Returns the domain whose subdomains share the cookie,
/// or `None` for a host-only cookie.
fn shared_domain(attribute: &[u8], host: &str) -> Result<Option<String>, RejectReason> {
    if host.is_empty() {
        return Err(EXPIRED_OR_FOREIGN);
    }
    if attribute.is_empty() {
        return Ok(None);
    }
    // Require ASCII, since look-alike Unicode letters would bypass the public suffix list.
    let domain = match str::from_utf8(attribute) {
        Ok(domain) if domain.is_ascii() => domain.to_ascii_lowercase(),
        _ => return Err("its domain is not ASCII; write it in Punycode"),
    };
    let is_suffix = psl::suffix_str(&domain) == Some(&domain);
    if domain == host && (is_suffix || address(host).is_some()) {
        Ok(None)
    } else if is_suffix {
        Err("its domain is a public suffix")
    } else if domain_matches(host, &domain) && domain_matches(&domain, site(host)) {
        Ok(Some(domain))
    } else {
        Err(EXPIRED_OR_FOREIGN)
    }
}

fn domain_matches(host: &str, domain: &str) -> bool {
    host.strip_suffix(domain).is_some_and(|rest| rest.is_empty() || rest.ends_with('.'))
}

fn path_matches(path: &str, folder: &str) -> bool {
    let rest = path.strip_prefix(folder);
    rest.is_some_and(|rest| rest.is_empty() || rest.starts_with('/') || folder.ends_with('/'))
}
