//! The destination of a request's connection. Requests with equal routes may share connections.

use std::hash::{Hash, Hasher};
use std::path::PathBuf;

use axios_core::{Error, ErrorKind, Proxy, ProxyChoice, ProxyProtocol, Request, Result};
use http::HeaderMap;
use http::header::{PROXY_AUTHORIZATION, USER_AGENT};
use http::uri::{Authority, Scheme};

use crate::proxy::Environment;
use crate::settings::{Setup, Versions};

#[derive(Clone, Eq)]
pub(crate) struct Route {
    /// The id of the I/O reactor that owns the connection. A socket makes progress only while its reactor
    /// runs, so a caller on another runtime must not use it.
    pub(crate) reactor: u64,
    pub(crate) secure: bool,
    pub(crate) authority: Authority,
    pub(crate) via: Option<Box<Via>>,
}

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Via {
    Unix(PathBuf),
    Proxy {
        proxy: Proxy,
        /// Headers that are addressed to the HTTP proxy itself.
        headers: HeaderMap,
        /// Whether to open a `CONNECT` tunnel through an HTTP proxy. True for HTTPS, and for upgrades,
        /// which a proxy might not forward.
        is_tunnel: bool,
    },
}

impl Route {
    #[inline]
    pub(crate) fn of(request: &Request, setup: &Setup) -> Result<Self> {
        let no_reactor = |cause| Error::network(cause).with_sent(false);
        let reactor = setup.runtime.reactor().map_err(no_reactor)?;
        Self::on(reactor, request, setup)
    }

    /// Returns the proxy or Unix socket that a request would use, if any. This does not need or start a
    /// reactor.
    pub(crate) fn via(request: &Request, setup: &Setup) -> Result<Option<Box<Via>>> {
        Ok(Self::on(0, request, setup)?.via)
    }

    #[inline]
    fn on(reactor: u64, request: &Request, setup: &Setup) -> Result<Self> {
        let no_host = || Error::new(ErrorKind::InvalidUrl, "the URL has no host");
        let mut route = Self {
            reactor,
            secure: request.url().scheme() == Some(&Scheme::HTTPS),
            authority: request.url().authority().ok_or_else(no_host)?.clone(),
            via: None,
        };
        let proxy = match (request.config().get_socket_path(), request.config().get_proxy()) {
            (Some(_), Some(ProxyChoice::Through(_))) => {
                return Err(Error::not_supported(
                    "proxy together with socketPath",
                    setup.runtime.name(),
                ));
            }
            (Some(path), _) => {
                route.via = Some(Box::new(Via::Unix(path.to_owned())));
                None
            }
            (None, Some(ProxyChoice::Through(proxy))) => Some(proxy),
            (None, Some(_)) => None,
            (None, None) => {
                let environment = setup.settings.environment.get_or_init(Environment::of_process);
                environment.choose(&route, setup.settings.system_proxies.as_ref())?
            }
        };
        if let Some(proxy) = proxy {
            let is_tunnel = route.secure || request.config().get_upgrade().is_some();
            let headers = proxy_headers(&proxy, request, is_tunnel);
            route.via = Some(Box::new(Via::Proxy { proxy, headers, is_tunnel }));
        }
        if let Some(for_proxy) = route.forwarded() {
            check_distinct(for_proxy, request.headers())?;
        }
        if route.via.is_some() && setup.settings.address_filter.is_some() {
            let message = "the address_filter cannot check what is reached through a proxy or a Unix socket; \
                           go direct with no_proxy(), or have the proxy do the filtering";
            return Err(Error::new(ErrorKind::NotSupported, message));
        }
        Ok(route)
    }

    /// The host, without the brackets of an IPv6 address.
    pub(crate) fn host(&self) -> &str {
        self.authority.host().trim_matches(['[', ']'])
    }

    pub(crate) fn port(&self) -> u16 {
        self.authority.port_u16().unwrap_or(if self.secure { 443 } else { 80 })
    }

    /// Returns the HTTP versions to use on this route. A forwarding proxy always gets HTTP/1. An `http://`
    /// host gets HTTP/1 too, unless the user has set `http2_prior_knowledge`.
    pub(crate) fn versions(&self, wanted: Versions) -> Versions {
        let cannot_negotiate = wanted == Versions::Negotiate && !self.secure;
        if cannot_negotiate || self.forwarded().is_some() { Versions::Http1 } else { wanted }
    }

    /// Returns the proxy's headers if requests are forwarded by an HTTP proxy without a tunnel. Each
    /// request must then carry them.
    pub(crate) fn forwarded(&self) -> Option<&HeaderMap> {
        let Via::Proxy { proxy, headers, is_tunnel } = self.via.as_deref()? else {
            return None;
        };
        if !is_tunnel && matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https) {
            Some(headers)
        } else {
            None
        }
    }
}

fn proxy_headers(proxy: &Proxy, request: &Request, is_tunnel: bool) -> HeaderMap {
    let basic = proxy.credentials().map(|(username, password)| {
        axios_core::__private::basic_authorization(username.as_bytes(), password.as_bytes())
    });
    let authorization = basic.or_else(|| request.headers().get(PROXY_AUTHORIZATION).cloned());
    let user_agent = request.headers().get(USER_AGENT).filter(|_| is_tunnel).cloned();
    let mut headers: HeaderMap =
        proxy.headers().map(|(name, value)| (name.clone(), value.clone())).collect();
    for (name, value) in [(PROXY_AUTHORIZATION, authorization), (USER_AGENT, user_agent)] {
        if let Some(value) = value {
            headers.entry(name).or_insert(value);
        }
    }
    headers
}

/// Fails if a header is set for both the proxy and the server. A forwarded request has one set of headers,
/// so neither could tell which value is meant for it.
fn check_distinct(for_proxy: &HeaderMap, for_server: &HeaderMap) -> Result<()> {
    let mut names =
        for_proxy.keys().filter(|name| ![PROXY_AUTHORIZATION, USER_AGENT].contains(name));
    match names.find(|name| for_server.contains_key(*name)) {
        Some(name) => Err(Error::bad_option(
            &format!("the header {name}"),
            "it is set for both the proxy and an http server",
        )),
        None => Ok(()),
    }
}

// Host names are already in lower case, so `eq` and `hash` skip the case folding that `Authority` would do.
impl PartialEq for Route {
    fn eq(&self, other: &Self) -> bool {
        self.reactor == other.reactor
            && self.secure == other.secure
            && self.authority.as_str() == other.authority.as_str()
            && self.via == other.via
    }
}

impl Hash for Route {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self.authority.as_str().as_bytes());
    }
}
