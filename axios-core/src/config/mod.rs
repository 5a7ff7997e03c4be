//! Everything that describes a call, and how a client's defaults lie under it.

#[macro_use]
mod setters;

mod auth;
pub(crate) mod edit;
mod getters;
mod header_value;
pub(crate) mod headers;
pub mod merge;
mod options;
mod proxy;
mod setting;
pub(crate) mod uri;

use std::borrow::Cow;
use std::sync::{Arc, OnceLock, Weak};

use http::{HeaderMap, Method};

pub(crate) use auth::Auth;
pub(crate) use edit::bearer;
pub use header_value::IntoHeaderValue;
pub(crate) use headers::Headers;
pub use options::ResponseType;
pub(crate) use options::{Builtin, OnProgress, Options, StatusCheck};
pub use proxy::{Proxy, ProxyChoice, ProxyProtocol};
pub(crate) use setting::Setting;

use crate::instance::Shared;
use crate::url::Base;
use crate::{Body, Error, Params, Result};

/// The options of one call, or the defaults of a client.
///
/// Setters take and return the config, and are the same on [`ClientBuilder`](crate::ClientBuilder)
/// and [`RequestBuilder`](crate::RequestBuilder). A bad value is kept, and surfaces when the config
/// is used. Getters start with `get_`; on the config of a running or finished call they see the
/// client's defaults too. Cloning is cheap, and `Debug` hides secrets.
///
/// ```
/// # use axios_core::Config;
/// let config = Config::from_json(r#"{"baseURL": "https://api.example.com", "timeout": 5000}"#)?
///     .url("/users")
///     .param("page", 2);
/// assert_eq!(config.get_uri()?, "https://api.example.com/users?page=2");
/// # Ok::<(), axios_core::Error>(())
/// ```
#[derive(Clone, Default)]
#[must_use]
pub struct Config {
    pub(crate) url: Option<Arc<str>>,
    pub(crate) method: Option<Method>,
    pub(crate) data: Body,
    own: Option<Arc<Options>>,
    /// Merging for a call only attaches these; getters look through `own` to them.
    defaults: Option<Arc<Defaults>>,
    fault: Option<Error>,
    /// Whether the caller asked for the body as a stream.
    pub(crate) streaming: bool,
    /// Whether the caller's thread is blocked, and with it perhaps another call's runtime.
    pub(crate) blocking: bool,
}

/// A client's defaults, with what can be worked out from them once.
pub(crate) struct Defaults {
    pub(crate) options: Arc<Options>,
    method: Option<Method>,
    /// The client that these belong to.
    pub(crate) owner: Weak<Shared>,
    base: OnceLock<Option<Base>>,
    /// The headers of a request that adds nothing to them.
    pub(crate) plain_headers: OnceLock<Arc<HeaderMap>>,
}

impl Defaults {
    pub(crate) fn new(config: Config, owner: Weak<Shared>) -> Self {
        let (options, method) = (config.own.unwrap_or_default(), config.method);
        Self { options, method, owner, base: OnceLock::new(), plain_headers: OnceLock::new() }
    }

    pub(crate) fn base_url(&self) -> Option<&str> {
        self.options.base_url.value().map(|base| &**base).filter(|base| !base.is_empty())
    }

    /// The base URL, unless it is relative or malformed.
    pub(crate) fn absolute_base(&self) -> Option<&Base> {
        self.base.get_or_init(|| Base::new(self.base_url()?)).as_ref()
    }

    pub(crate) fn to_config(&self) -> Config {
        Config { own: Some(self.options.clone()), method: self.method.clone(), ..Config::new() }
    }
}

impl Config {
    /// A config with nothing set.
    pub fn new() -> Self {
        Self::default()
    }

    /// The URL that this config names, with its base and params. It may be relative.
    ///
    /// # Errors
    /// If a setter was given a bad value, or the URL cannot be built.
    pub fn get_uri(&self) -> Result<String> {
        self.check()?;
        uri::get_uri(self)
    }

    /// The first bad value that a setter was given.
    pub(crate) fn check(&self) -> Result<()> {
        self.fault.clone().map_or(Ok(()), Err)
    }

    /// Lays a client's defaults under this config. One that comes from another client's call
    /// is already whole, and keeps the defaults that it has.
    pub(crate) fn attach(&mut self, defaults: &Arc<Defaults>) {
        if self.defaults.as_ref().is_none_or(|old| old.owner.ptr_eq(&defaults.owner)) {
            self.defaults = Some(defaults.clone());
        }
    }

    pub(crate) fn buffered(self) -> Self {
        Self { streaming: false, ..self }
    }

    pub(crate) fn detached(self) -> Self {
        self.flattened().edit(|options| {
            options.adapter = Setting::Inherited;
            options.token_refresh = Setting::Inherited;
        })
    }

    pub(crate) fn defaults(&self) -> Option<&Defaults> {
        self.defaults.as_deref()
    }

    pub(crate) fn own(&self) -> Option<&Options> {
        self.own.as_deref()
    }

    /// The defaults' options, then the request's.
    pub(crate) fn levels(&self) -> impl DoubleEndedIterator<Item = &Options> {
        self.defaults().map(|defaults| &*defaults.options).into_iter().chain(self.own())
    }

    /// The request's value, else the default.
    #[inline]
    pub(crate) fn pick<T>(&self, option: impl Fn(&Options) -> &Setting<T>) -> Option<&T> {
        match self.own().map(&option) {
            Some(own) if own.is_given() => own.value(),
            _ => option(&self.defaults()?.options).value(),
        }
    }

    /// The request's values over the defaults, copied only where both have some.
    #[inline]
    pub(crate) fn keyed(&self, option: impl Fn(&Options) -> &Params) -> Option<Cow<'_, Params>> {
        let lower = self.defaults().map(|defaults| option(&defaults.options));
        let lower = lower.filter(|params| !params.is_unset());
        let upper = self.own().map(&option).filter(|params| !params.is_unset());
        match (lower, upper) {
            (Some(lower), Some(upper)) => Some(Cow::Owned(merge::key_by_key(lower, upper))),
            _ => upper.or(lower).map(Cow::Borrowed),
        }
    }
}
