//! Everything that describes a call, and how a client's defaults lie under it.

#[macro_use]
mod setters;
#[macro_use]
mod request_setters;

mod auth;
pub(crate) mod credentials;
mod defaults;
pub(crate) mod edit;
mod getters;
mod header_value;
pub(crate) mod headers;
mod installed;
pub mod merge;
mod options;
mod proxy;
pub(crate) mod rewrites;
mod setting;
pub(crate) mod uri;

use std::borrow::Cow;
use std::sync::{Arc, Weak};

use http::Method;

pub(crate) use auth::Auth;
pub(crate) use defaults::Defaults;
pub use header_value::IntoHeaderValue;
pub(crate) use headers::Headers;
pub(crate) use installed::{Installed, Ownership};
pub use options::ResponseType;
pub(crate) use options::{CookieLayers, OnProgress, Options, StatusCheck};
pub use proxy::{Proxy, ProxyChoice, ProxyProtocol};
pub(crate) use setting::Setting;

use crate::client_state::Series;
use crate::formats::scheme::as_http;
use crate::message::upgrade::Upgrade;
use crate::{Body, Error, Params, Result};

/// The options of one call, or the defaults of a client.
///
/// Setters take and return the config, and are the same on [`ClientBuilder`](crate::ClientBuilder)
/// and [`RequestBuilder`](crate::RequestBuilder), except that a client has no URL or body, and a request
/// no rate limit. A bad value is kept, and surfaces when the config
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
    pub(crate) link: Option<Arc<Link>>,
    pub(crate) method: Option<Method>,
    pub(crate) data: Body,
    own: Option<Arc<Options>>,
    /// Merging for a call only attaches these; getters look through `own` to them.
    defaults: Option<Arc<Defaults>>,
    fault: Option<Error>,
    pub(crate) streaming: Streaming,
    /// Like `streaming`, it is forgotten once the call has returned.
    pub(crate) upgrade: Option<Arc<Upgrade>>,
    /// A config that is sent again before its call has ended, as by an interceptor, is still that call.
    pub(crate) series: Weak<Series>,
    rewrites: Option<Arc<[rewrites::Rewrite]>>,
}

/// Where a server has said that the next page is. The request is built for the config's own URL, so
/// that it has the same credentials, and then moves here as it would for a redirect.
pub(crate) struct Link {
    pub(crate) target: crate::formats::url::Target,
    /// Whether this page, or any on the way to it, is on another origin than the first.
    pub(crate) has_left_origin: bool,
}

/// Whether the caller asked for the body as a stream.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Streaming {
    #[default]
    No,
    /// If an interceptor sends this config again, that gives a stream too.
    Yes,
    /// The same for a request of a download, which counts as one call in flight with all of them.
    ForDownload,
    /// The call has returned. Whoever sends this config again chooses afresh.
    InThePast,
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
        match &self.fault {
            Some(fault) => Err(fault.clone()),
            None => Ok(()),
        }
    }

    /// Lays a client's defaults under this config. One that comes from another client's call
    /// is already whole, and keeps the defaults that it has.
    pub(crate) fn attach(&mut self, defaults: &Arc<Defaults>) {
        if self.streaming == Streaming::InThePast {
            self.streaming = Streaming::No;
        }
        if self.defaults().is_none_or(|old| old.client.number == defaults.client.number) {
            self.defaults = Some(defaults.clone());
        } else {
            self.rewrites = None;
        }
    }

    /// Whether both are configs of one call that is still running.
    pub(crate) fn is_of_same_call(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
            || (self.series.strong_count() > 0 && self.series.ptr_eq(&other.series))
    }

    /// Only an upgrade's own URL may name `ws:` or `wss:`.
    pub(crate) fn handshake_url<'a>(&self, url: &'a str) -> Cow<'a, str> {
        if self.upgrade.is_some() { as_http(url) } else { url.into() }
    }

    pub(crate) fn without_defaults(&self) -> Self {
        Self { defaults: None, ..self.clone() }
    }

    pub(crate) fn after_streaming(self) -> Self {
        Self { streaming: Streaming::InThePast, upgrade: None, ..self }
    }

    /// Takes the timeouts, token, signal and tags that `other` sets itself, unless this config sets its own.
    pub(crate) fn with_bounds_of(self, other: &Self) -> Self {
        let Some(other) = other.own() else { return self };
        self.edit(|own| {
            own.timeout = *own.timeout.over(&other.timeout);
            own.total_timeout = *own.total_timeout.over(&other.total_timeout);
            own.stall_timeout = *own.stall_timeout.over(&other.stall_timeout);
            own.cancel_token = own.cancel_token.over(&other.cancel_token).clone();
            own.signal = own.signal.over(&other.signal).clone();
            own.tags.extend(other.tags.iter().cloned());
        })
    }

    /// Without the adapter, the layers and the clients that own those.
    pub(crate) fn detached(self) -> Self {
        Self { rewrites: None, ..self.flattened() }.edit(|options| {
            options.layers = Vec::new();
            options.hop_layers = Vec::new();
            options.observers = Vec::new();
            options.adapter = Setting::Inherited;
            options.first_adapter = Setting::Inherited;
            options.token_refresh = Setting::Inherited;
            for slot in [&mut options.retry, &mut options.duplicates] {
                if let Some(kept) = slot.value_mut() {
                    kept.ownership = None;
                }
            }
        })
    }

    pub(crate) fn defaults(&self) -> Option<&Arc<Defaults>> {
        self.defaults.as_ref()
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

    /// The request's list, else the default one.
    pub(crate) fn pick_list<T>(&self, list: impl Fn(&Options) -> &Vec<T>) -> &[T] {
        self.levels().rev().map(list).find(|list| !list.is_empty()).map_or(&[], Vec::as_slice)
    }

    /// The default layers, then those of the request that are not copies of them.
    pub(crate) fn added<L: ?Sized + 'static>(
        &self,
        list: fn(&Options) -> &Vec<Installed<L>>,
    ) -> impl Iterator<Item = &Installed<L>> {
        let defaults = self.defaults().map_or(&[][..], |defaults| list(&defaults.options));
        let is_new = |own: &&Installed<L>| defaults.iter().all(|known| known.id() != own.id());
        defaults.iter().chain(self.own().into_iter().flat_map(list).filter(is_new))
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
