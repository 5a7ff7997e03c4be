//! `http_proxy` and its kin.

use axios_core::{Error, Proxy, Result};

use super::no_proxy::NoProxy;
use crate::route::Route;

/// A proxy for each scheme, and the hosts that need none. A system's settings take this form too.
pub(crate) struct Environment {
    /// A malformed variable fails the requests that it would apply to, rather than let them go direct.
    pub(super) http: Option<Result<Proxy>>,
    pub(super) https: Option<Result<Proxy>>,
    pub(super) no_proxy: NoProxy,
}

impl Environment {
    pub(crate) fn of_process() -> Self {
        Self::read(&|name| std::env::var_os(name).map(|value| value.to_string_lossy().into_owned()))
    }

    /// Lower case wins, and an empty variable counts as unset.
    pub(crate) fn read(variable: &dyn Fn(&str) -> Option<String>) -> Self {
        // Under CGI a client's `Proxy:` header arrives as HTTP_PROXY.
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
            let named = |fault: Error| {
                Error::new(fault.kind(), format!("{fault} (from the variable {name})"))
            };
            Some(value.parse().map_err(named))
        };
        let (_, exempt) = find("no_proxy").unwrap_or_default();
        let no_proxy = NoProxy::parse(&exempt);
        Self { http: proxy("http_proxy"), https: proxy("https_proxy"), no_proxy }
    }

    /// `otherwise` has its say where this names no proxy.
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
