//! Reads `http_proxy`, `https_proxy`, `all_proxy` and `no_proxy`.

use axios_core::{Error, Proxy, Result};

use super::no_proxy::NoProxy;
use crate::route::Route;

/// The proxy for each URL scheme, and the hosts that bypass it. The proxy settings of Windows and macOS are
/// converted to this type too.
pub(crate) struct Environment {
    /// The proxy for `http://` URLs. A malformed variable is stored as an error, so that its requests fail
    /// instead of connecting directly.
    pub(super) http: Option<Result<Proxy>>,
    pub(super) https: Option<Result<Proxy>>,
    pub(super) no_proxy: NoProxy,
}

impl Environment {
    pub(crate) fn of_process() -> Self {
        Self::read(&|name| std::env::var_os(name).map(|value| value.to_string_lossy().into_owned()))
    }

    /// Reads the proxy variables through `variable`. A lower-case name takes precedence over upper case,
    /// and an empty variable counts as unset.
    pub(crate) fn read(variable: &dyn Fn(&str) -> Option<String>) -> Self {
        // Under CGI a client's `Proxy:` header arrives as HTTP_PROXY, so that variable is ignored there.
        let is_trusted = |name: &str| name != "HTTP_PROXY" || variable("REQUEST_METHOD").is_none();
        let find = |name: &str| {
            let spellings = [name.to_owned(), name.to_ascii_uppercase()];
            for name in spellings {
                if is_trusted(&name)
                    && let Some(value) = variable(&name)
                    && !value.trim().is_empty()
                {
                    return Some((name, value));
                }
            }
            None
        };
        let proxy = |name: &str| {
            let (name, value) = find(name).or_else(|| find("all_proxy"))?;
            let named = |error: Error| {
                Error::new(error.kind(), format!("{error} (from the variable {name})"))
            };
            Some(value.parse().map_err(named))
        };
        let (_, exempt) = find("no_proxy").unwrap_or_default();
        let no_proxy = NoProxy::parse(&exempt);
        Self { http: proxy("http_proxy"), https: proxy("https_proxy"), no_proxy }
    }

    /// Returns the proxy for a route. `otherwise` is the fallback for a scheme that has no proxy here.
    #[inline]
    pub(crate) fn choose(&self, route: &Route, otherwise: Option<&Self>) -> Result<Option<Proxy>> {
        let proxy = if route.secure { &self.https } else { &self.http };
        match (proxy, otherwise) {
            (None, None) => Ok(None),
            _ if self.no_proxy.covers(route.host(), route.port()) => Ok(None),
            (None, Some(otherwise)) => otherwise.choose(route, None),
            (Some(proxy), _) => proxy.clone().map(Some),
        }
    }
}
