use std::fmt;
use std::str::FromStr;

use http::header::{CONTENT_LENGTH, HOST, TRANSFER_ENCODING};
use http::{HeaderName, HeaderValue};
use percent_encoding::percent_decode_str;

use super::{Auth, IntoHeaderValue, Setting, headers};
use crate::formats::redact::redact_url;
use crate::{Error, Result};

/// A proxy server.
///
/// ```
/// # use axios_core::{Proxy, ProxyProtocol};
/// let proxy: Proxy = "socks5h://user:p%40ss@proxy.test".parse()?;
/// assert_eq!((proxy.protocol(), proxy.port()), (ProxyProtocol::Socks5h, 1080));
/// assert_eq!(proxy.credentials(), Some(("user", "p@ss")));
/// # Ok::<(), axios_core::Error>(())
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Proxy {
    pub(crate) protocol: Option<ProxyProtocol>,
    pub(crate) host: Option<String>,
    pub(crate) port: Option<u16>,
    pub(crate) auth: Setting<Auth>,
    /// Headers for the proxy itself. An invalid header is stored as its error message.
    pub(crate) headers: Vec<Result<(HeaderName, HeaderValue), String>>,
}

/// The protocol used to connect to a proxy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ProxyProtocol {
    /// An HTTP proxy. It forwards requests for `http` URLs, and opens a `CONNECT` tunnel for `https` URLs.
    Http,
    /// Like `Http`, but the connection to the proxy uses TLS.
    Https,
    /// SOCKS5, with host names resolved by the client.
    Socks5,
    /// SOCKS5, with host names resolved by the proxy.
    Socks5h,
}

/// A config's proxy setting. If a config has none, environment variables decide.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProxyChoice {
    /// Connect directly, ignoring any proxy in environment variables.
    Direct,
    /// Connect through the given proxy.
    Through(Proxy),
}

impl ProxyProtocol {
    pub(crate) const NAMES: [(&str, Self); 4] = [
        ("http", Self::Http),
        ("https", Self::Https),
        ("socks5", Self::Socks5),
        ("socks5h", Self::Socks5h),
    ];

    pub(crate) fn parse(name: &str) -> Result<Self> {
        let name = name.trim_end_matches(':');
        // GNOME writes `socks://` in the proxy environment variables. Treat it as SOCKS5.
        let name = if name.eq_ignore_ascii_case("socks") { "socks5" } else { name };
        let known = Self::NAMES.iter().find(|(known, _)| known.eq_ignore_ascii_case(name));
        known.map(|(_, protocol)| *protocol).ok_or_else(|| {
            Error::bad_option("proxy", "the protocol must be http, https, socks5 or socks5h")
        })
    }
}

impl Proxy {
    /// Sets the user name and password for the proxy.
    #[must_use]
    pub fn auth(mut self, username: impl Into<String>, password: impl Into<String>) -> Self {
        self.auth = Setting::Set(Auth::new(username.into(), password.into()));
        self
    }

    /// Adds a header for the HTTP proxy itself, such as a session ID.
    ///
    /// For an `https` URL the header is sent with `CONNECT`, so the server never sees it. For an `http` URL
    /// it is added to the request, and the proxy might forward it. A call to an `http` URL fails if the
    /// request already has a header of the same name.
    ///
    /// An invalid name or value, or any header for a SOCKS proxy, makes the config's `proxy` setter record an
    /// error, which is returned when the config is used.
    #[must_use]
    #[doc(alias = "custom_http_auth")]
    pub fn header(mut self, name: impl AsRef<str>, value: impl IntoHeaderValue) -> Self {
        let header = headers::name(name).and_then(|name| {
            let mut value = headers::value(&name, value)?;
            value.set_sensitive(true);
            Ok((name, value))
        });
        self.headers.push(header.map_err(|error| error.message().to_owned()));
        self
    }

    /// Returns the headers that are sent to the proxy itself.
    pub fn headers(&self) -> impl Iterator<Item = (&HeaderName, &HeaderValue)> {
        self.headers.iter().flatten().map(|(name, value)| (name, value))
    }

    fn is_http(&self) -> bool {
        matches!(self.protocol(), ProxyProtocol::Http | ProxyProtocol::Https)
    }

    pub(crate) fn check_headers(&self) -> Result<()> {
        for header in &self.headers {
            let (name, _) = header.as_ref().map_err(|reason| Error::bad_option("proxy", reason))?;
            if !self.is_http() {
                return Err(Error::bad_option("proxy", "SOCKS has no headers"));
            }
            if [HOST, CONTENT_LENGTH, TRANSFER_ENCODING].contains(name) {
                return Err(Error::bad_option("proxy", format!("the client sets {name} itself")));
            }
        }
        Ok(())
    }

    /// Returns the proxy's protocol. The default is HTTP.
    pub fn protocol(&self) -> ProxyProtocol {
        self.protocol.unwrap_or(ProxyProtocol::Http)
    }

    /// Returns the proxy's host name or IP address, without the brackets of an IPv6 address.
    pub fn host(&self) -> &str {
        self.host.as_deref().unwrap_or_default().trim_matches(['[', ']'])
    }

    /// Returns the proxy's port. The default is 80 for HTTP, 443 for HTTPS and 1080 for SOCKS.
    pub fn port(&self) -> u16 {
        self.port.unwrap_or(match self.protocol() {
            ProxyProtocol::Http => 80,
            ProxyProtocol::Https => 443,
            ProxyProtocol::Socks5 | ProxyProtocol::Socks5h => 1080,
        })
    }

    /// Returns the user name and password for the proxy.
    pub fn credentials(&self) -> Option<(&str, &str)> {
        self.auth.value().map(Auth::parts)
    }
}

impl ProxyChoice {
    /// Merges two proxy settings field by field. If `upper` names a different host, it does not inherit
    /// `lower`'s credentials or headers.
    pub(crate) fn merge(lower: &Setting<Self>, upper: &Setting<Self>) -> Setting<Self> {
        let (Setting::Set(Self::Through(below)), Setting::Set(Self::Through(above))) =
            (lower, upper)
        else {
            return upper.over(lower).clone();
        };
        let same_host = above.host.is_none() || above.host().eq_ignore_ascii_case(below.host());
        let inherited_auth = if same_host { &below.auth } else { &Setting::Inherited };
        // Proxy headers may identify the user, so they are inherited only together with the credentials.
        let is_same_user = same_host && !above.auth.is_given();
        let inherits_headers = is_same_user && above.headers.is_empty() && above.is_http();
        Setting::Set(Self::Through(Proxy {
            protocol: above.protocol.or(below.protocol),
            host: above.host.clone().or_else(|| below.host.clone()),
            port: above.port.or(below.port),
            auth: Auth::merge(inherited_auth, &above.auth),
            headers: if inherits_headers { below.headers.clone() } else { above.headers.clone() },
        }))
    }
}

/// Parses `[protocol://][user:password@]host[:port]`.
impl FromStr for Proxy {
    type Err = Error;

    fn from_str(url: &str) -> Result<Self> {
        let url = url.trim();
        let invalid_url = || {
            let reason = format!("\"{}\" is not like http://host:port", redact_url(url));
            Error::bad_option("proxy", reason)
        };
        let (protocol, rest) = url.split_once("://").unwrap_or(("http", url));
        let (user, address) = rest.rsplit_once('@').unwrap_or(("", rest));
        // Ignore any path in the proxy URL, as curl does.
        let address = address.split(['/', '?', '#']).next().unwrap_or_default();
        let authority: http::uri::Authority = address.parse().map_err(|_| invalid_url())?;
        let port = authority.port_u16();
        if authority.host().is_empty() || (port.is_none() && authority.host() != address) {
            return Err(invalid_url());
        }
        let decoded = |text| percent_decode_str(text).decode_utf8_lossy().into_owned();
        let (username, password) = user.split_once(':').unwrap_or((user, ""));
        let mut proxy = Self {
            protocol: Some(ProxyProtocol::parse(protocol)?),
            host: Some(authority.host().to_owned()),
            port,
            headers: Vec::new(),
            auth: match user {
                "" => Setting::Inherited,
                _ => Setting::Set(Auth::new(decoded(username), decoded(password))),
            },
        };
        // A URL without a port means the protocol's default port. Store it, so that this proxy does not
        // inherit the port of a proxy in the defaults.
        proxy.port = Some(proxy.port());
        Ok(proxy)
    }
}

impl TryFrom<&str> for Proxy {
    type Error = Error;

    fn try_from(url: &str) -> Result<Self> {
        url.parse()
    }
}

impl TryFrom<String> for Proxy {
    type Error = Error;

    fn try_from(url: String) -> Result<Self> {
        url.parse()
    }
}

impl From<std::convert::Infallible> for Error {
    fn from(never: std::convert::Infallible) -> Self {
        match never {}
    }
}

impl fmt::Debug for Proxy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Proxy")
            .field("protocol", &self.protocol())
            .field("host", &self.host())
            .field("port", &self.port())
            .finish_non_exhaustive()
    }
}
