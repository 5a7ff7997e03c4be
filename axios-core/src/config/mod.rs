//! `Config`, which describes a call, and how it falls back to a client's defaults.
//!
//! A config has up to two levels of options: the client's defaults (the lower level), and the request's own
//! options (the upper level), which take precedence.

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
/// Setters take and return the config. [`ClientBuilder`](crate::ClientBuilder) and
/// [`RequestBuilder`](crate::RequestBuilder) have the same setters, except that a client has no URL or body,
/// and a request has no rate limit or replicas (alternative servers). If a setter is given an invalid value,
/// the error is returned when the config is used.
///
/// Getters start with `get_`. On the config of a running or finished call, they fall back to the client's
/// defaults. Cloning is cheap, and `Debug` hides secrets.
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
    /// The client's defaults. A call attaches them here without copying, and getters fall back to them for
    /// any option that `own` does not set.
    defaults: Option<Arc<Defaults>>,
    /// The first error from a setter, returned when the config is used.
    error: Option<Error>,
    pub(crate) streaming: Streaming,
    /// The protocol upgrade that the call requests. It is cleared when the call returns, so sending the
    /// config again does not repeat the upgrade.
    pub(crate) upgrade: Option<Arc<Upgrade>>,
    /// The running call that this config belongs to. If the config is sent again before that call ends, for
    /// example by an interceptor, the new request counts as part of the same call.
    pub(crate) series: Weak<Series>,
    rewrites: Option<Arc<[rewrites::Rewrite]>>,
}

/// The URL of the next page, as a server gave it during pagination. The request is first built for the
/// config's own URL, so that it gets the same credentials, and then switched to this URL under the rules for
/// a redirect.
pub(crate) struct Link {
    pub(crate) target: crate::formats::url::Target,
    /// True if this page, or any earlier page, is on a different origin from the first page.
    pub(crate) has_left_origin: bool,
}

/// Whether the caller requested the response body as a stream.
#[derive(Clone, Copy, Default, PartialEq)]
pub(crate) enum Streaming {
    #[default]
    No,
    /// The response is streamed. If an interceptor sends this config again, that response is streamed too.
    Yes,
    /// Like `Yes`, for one request of a download. The client's count of running calls includes the download
    /// once, and not each of its requests.
    ForDownload,
    /// The streamed call has returned. If this config is sent again, the new caller chooses whether to
    /// stream.
    Finished,
}

impl Config {
    /// Creates a config with no options set.
    pub fn new() -> Self {
        Self::default()
    }

    /// Returns the URL joined to the base URL, with its path and query parameters. It may be relative.
    ///
    /// As in axios, the result is not normalized: `..`, spaces and non-ASCII characters in the URL are kept.
    /// The URL that is actually requested has those resolved or percent-encoded.
    ///
    /// # Errors
    /// Fails if a setter was given an invalid value, or the URL cannot be built.
    pub fn get_uri(&self) -> Result<String> {
        self.check()?;
        uri::get_uri(self)
    }

    /// Returns the first error from a setter that was given an invalid value, if there was one.
    pub(crate) fn check(&self) -> Result<()> {
        match &self.error {
            Some(error) => Err(error.clone()),
            None => Ok(()),
        }
    }

    /// Attaches a client's defaults to this config. A config that comes from another client's call already
    /// has that client's defaults, and keeps them.
    pub(crate) fn attach(&mut self, defaults: &Arc<Defaults>) {
        if self.streaming == Streaming::Finished {
            self.streaming = Streaming::No;
        }
        if self.defaults().is_none_or(|old| old.client.number == defaults.client.number) {
            self.defaults = Some(defaults.clone());
        } else {
            self.rewrites = None;
        }
    }

    /// Returns true if `self` and `other` are configs of the same running call.
    pub(crate) fn is_of_same_call(&self, other: &Self) -> bool {
        std::ptr::eq(self, other)
            || (self.series.strong_count() > 0 && self.series.ptr_eq(&other.series))
    }

    /// Converts a `ws:` or `wss:` URL to HTTP if this call is an upgrade. Other calls may not use those
    /// schemes.
    pub(crate) fn handshake_url<'a>(&self, url: &'a str) -> Cow<'a, str> {
        if self.upgrade.is_some() { as_http(url) } else { url.into() }
    }

    pub(crate) fn without_defaults(&self) -> Self {
        Self { defaults: None, ..self.clone() }
    }

    pub(crate) fn after_streaming(self) -> Self {
        Self { streaming: Streaming::Finished, upgrade: None, ..self }
    }

    /// Copies the timeouts, cancel token and signal from `other`'s own options (not its client's defaults),
    /// unless this config already sets them. Also adds `other`'s tags.
    pub(crate) fn with_limits_of(self, other: &Self) -> Self {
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

    /// Returns the config without references to the adapter, the user's layers or the clients that the layers
    /// came from, so that storing the config does not keep those alive.
    pub(crate) fn detached(self) -> Self {
        Self { rewrites: None, ..self.flattened() }.edit(|options| {
            options.layers = Vec::new();
            options.hop_layers = Vec::new();
            options.observers = Vec::new();
            options.adapter = Setting::Inherited;
            options.first_adapter = Setting::Inherited;
            options.token_refresh = Setting::Inherited;
            for slot in [&mut options.retry, &mut options.duplicates] {
                if let Some(layer) = slot.value_mut() {
                    layer.ownership = None;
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

    /// Returns the client's default options, and then the request's own options.
    pub(crate) fn levels(&self) -> impl DoubleEndedIterator<Item = &Options> {
        self.defaults().map(|defaults| &*defaults.options).into_iter().chain(self.own())
    }

    /// Returns the request's value of an option if it sets or removes one, and otherwise the client's
    /// default.
    #[inline]
    pub(crate) fn pick<T>(&self, option: impl Fn(&Options) -> &Setting<T>) -> Option<&T> {
        match self.own().map(&option) {
            Some(own) if own.is_given() => own.value(),
            _ => option(&self.defaults()?.options).value(),
        }
    }

    /// Returns the request's list if it is not empty, and otherwise the client's default list.
    pub(crate) fn pick_list<T>(&self, list: impl Fn(&Options) -> &Vec<T>) -> &[T] {
        self.levels().rev().map(list).find(|list| !list.is_empty()).map_or(&[], Vec::as_slice)
    }

    /// Returns the client's layers, followed by those of the request's layers that the client does not have.
    pub(crate) fn added<L: ?Sized + 'static>(
        &self,
        list: fn(&Options) -> &Vec<Installed<L>>,
    ) -> impl Iterator<Item = &Installed<L>> {
        let defaults = self.defaults().map_or(&[][..], |defaults| list(&defaults.options));
        let is_new = |own: &&Installed<L>| defaults.iter().all(|known| known.id() != own.id());
        defaults.iter().chain(self.own().into_iter().flat_map(list).filter(is_new))
    }

    /// Returns the request's parameters merged over the client's. They are copied only if both have some.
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
