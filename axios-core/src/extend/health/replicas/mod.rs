//! Failover and load balancing across several base URLs of one service.

mod balance;
mod failover;
mod routing;

use std::collections::{HashMap, HashSet};
use std::fmt;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use http::Uri;

use balance::Load;
use failover::{Failover, WatchReplica};
pub(crate) use routing::Routing;

use super::state::{Health, Limits};
use crate::config::{Installed, Options, Setting};
use crate::extend::{HopLayer, Layer};
use crate::formats::scheme::as_http;
use crate::formats::url;
use crate::platform::lock;
use crate::{Config, Error, Result};

const EJECTION: Limits = Limits {
    failures: 5,
    open_time: Duration::from_secs(5),
    max_open_time: Duration::from_secs(300),
};

/// The base URLs of one service, for failover or load balancing. Each call with a relative URL is sent to one
/// of them.
///
/// A request that could not be sent fails over to the next replica immediately. A request that the server may
/// have processed fails over only if [`Retry`](crate::layer::Retry) retries it. A call with an absolute URL
/// is always sent to that URL.
///
/// After five consecutive [failures](super::CircuitBreaker), a replica is ejected (taken out of use) for 5
/// s, and then receives one trial request. Each failed trial doubles the ejection time, up to 5 minutes. If
/// every replica is ejected, calls are still sent to them.
///
/// Other features work with replicas as follows:
///
/// - The client's credentials and token refresh apply to every replica, even across a redirect from one
///   replica to another, and to no other origin.
/// - The rate limit counts all replicas together. A 429 with `Retry-After` from one replica pauses them all.
/// - The cache and [`share`](crate::layer::Duplicates::share) treat the replicas as one server, so a write to
///   any of them invalidates the cached response. Redirects are not cached.
/// - A cookie is sent only to the host that set it, or to its `Domain` if it has one.
/// - Hop layers see the chosen replica's URL, so sign requests in a hop layer. Interceptors and other layers
///   run before the replica is chosen.
///
/// Clones of a `Replicas` share the list of URLs and their health state.
///
/// ```
/// # use axios_core as axios;
/// use axios::layer::Replicas;
///
/// let replicas = Replicas::balanced(["https://eu.example.com/v1", "https://us.example.com/v1"]);
/// let config = axios::Config::new().replicas(replicas.clone()).bearer_auth("token");
/// // Later, from service discovery:
/// replicas.replace(["https://eu.example.com/v1", "https://asia.example.com/v1"])?;
/// # Ok::<(), axios::Error>(())
/// ```
#[derive(Clone)]
#[must_use]
#[doc(alias = "failover", alias = "load_balancer")]
pub struct Replicas(Result<Arc<Set>>);

struct Set {
    /// The first URL that the set was created with. It serves as the client's base URL and identifies the
    /// service in cache keys, even after it is removed from the set.
    service_url: BaseUrl,
    is_balanced: bool,
    members: Mutex<Members>,
}

/// The replicas in a set. The list is never empty.
type Members = Arc<[Arc<Replica>]>;

struct Replica {
    base: BaseUrl,
    health: Arc<Mutex<Health>>,
    load: Arc<Mutex<Load>>,
}

#[derive(Clone)]
struct BaseUrl {
    uri: Uri,
    text: Arc<str>,
}

/// A replica set and its two layers, as stored in a config. The layers are trait objects, so that their
/// code is left out of programs that do not use replicas.
#[derive(Clone)]
pub(crate) struct ReplicaLayers {
    set: Arc<Set>,
    pub(crate) failover: Installed<dyn Layer>,
    pub(crate) watch: &'static dyn HopLayer,
}

impl Replicas {
    /// Sends each call to the first replica that is healthy.
    ///
    /// There must be at least one URL. Each must be absolute and have no credentials or query, and no URL may
    /// be a subpath of another. Otherwise building the client fails.
    pub fn in_order(urls: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self::new(parse_all(urls), false)
    }

    /// Balances calls across the healthy replicas by weighted round robin, so a slow or busy replica receives
    /// fewer. The URLs must meet the requirements of [`in_order`](Self::in_order).
    pub fn balanced(urls: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self::new(parse_all(urls), true)
    }

    /// Replaces the set's URLs, for every attempt that starts from now on. A URL that remains in the set
    /// keeps its health state.
    ///
    /// # Errors
    /// If the new URLs, or those that the set was created with, are invalid. The set is then left unchanged.
    pub fn replace(&self, urls: impl IntoIterator<Item = impl AsRef<str>>) -> Result<()> {
        let set = self.0.clone()?;
        let bases = parse_all(urls)?;
        let mut members = lock(&set.members);
        *members = members_of(bases, &members);
        Ok(())
    }

    fn new(bases: Result<Vec<BaseUrl>>, is_balanced: bool) -> Self {
        Self(bases.map(|bases| {
            let service_url = bases[0].clone();
            Arc::new(Set { service_url, is_balanced, members: Mutex::new(members_of(bases, &[])) })
        }))
    }

    pub(crate) fn install(self, options: &mut Options) -> Result<()> {
        let set = self.0?;
        options.base_url = Setting::Set(set.service_url.text.clone());
        let failover = Installed::layer(Failover);
        options.replicas = Setting::Set(ReplicaLayers { set, failover, watch: &WatchReplica });
        Ok(())
    }
}

impl Set {
    fn members(&self) -> Members {
        lock(&self.members).clone()
    }
}

impl ReplicaLayers {
    /// Returns true if `base_url` is the one that was set automatically when these replicas were added to
    /// the config. Compares pointers, so a base URL that was set after the replicas does not match, even if
    /// its text is the same.
    pub(crate) fn owns_base_url(&self, base_url: Option<&Arc<str>>) -> bool {
        base_url.is_some_and(|base_url| Arc::ptr_eq(base_url, &self.set.service_url.text))
    }

    pub(crate) fn has_origin_of(&self, url: &Uri) -> bool {
        self.set.members().iter().any(|replica| url::same_origin(&replica.base.uri, url))
    }
}

impl Config {
    /// Returns the replicas that relative URLs are sent to. Returns `None` if there are none, or if a base
    /// URL that was set later overrides them.
    pub fn get_replicas(&self) -> Option<Replicas> {
        let layers = self.pick(|options| &options.replicas)?;
        let base_url = self.pick(|options| &options.base_url);
        layers.owns_base_url(base_url).then(|| Replicas(Ok(layers.set.clone())))
    }
}

fn parse_all(urls: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Vec<BaseUrl>> {
    let bases = urls.into_iter().map(|url| parse(url.as_ref().trim()));
    let bases = bases.collect::<Result<Vec<_>>>()?;
    if bases.is_empty() {
        return Err(Error::bad_option("replicas", "there must be at least one URL"));
    }
    // Reject nested base URLs, since a request URL under both could belong to either replica.
    let keys: HashSet<_> = bases.iter().map(BaseUrl::key).collect();
    let is_nested = |key: &String| key.match_indices('/').any(|(at, _)| keys.contains(&key[..at]));
    if keys.iter().any(is_nested) {
        return Err(Error::bad_option("replicas", "one URL is below another"));
    }
    Ok(bases)
}

fn parse(text: &str) -> Result<BaseUrl> {
    let bad = |error: Error| Error::bad_option("replicas", error.message());
    let target = url::parse(&as_http(text), None).map_err(bad)?;
    if target.authorization.is_some() || target.uri.query().is_some() {
        let reason = "has credentials or a query: set those on the client, for all replicas";
        return Err(bad(url::invalid(text, reason)));
    }
    Ok(BaseUrl { text: target.uri.to_string().into(), uri: target.uri })
}

/// Builds the member list, reusing entries of `old` so that they keep their state. Duplicate URLs are
/// skipped.
fn members_of(bases: Vec<BaseUrl>, old: &[Arc<Replica>]) -> Members {
    let mut known: HashMap<_, _> = old.iter().map(|it| (it.base.key(), Some(it))).collect();
    let member = |base: BaseUrl| match known.insert(base.key(), None) {
        Some(existing_or_duplicate) => existing_or_duplicate.cloned(),
        None => {
            let health = Arc::new(Mutex::new(Health::new(EJECTION)));
            Some(Arc::new(Replica { base, health, load: Arc::new(Mutex::new(Load::new())) }))
        }
    };
    bases.into_iter().filter_map(member).collect()
}

impl BaseUrl {
    fn key(&self) -> String {
        self.text.trim_end_matches('/').to_owned()
    }
}

/// A base URL's path may hold a key, so only the hosts are shown.
impl fmt::Debug for Replicas {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let members = self.0.as_ref().map(|set| set.members()).unwrap_or_default();
        let hosts = members.iter().filter_map(|replica| replica.base.uri.authority());
        f.debug_tuple("Replicas").field(&hosts.collect::<Vec<_>>()).finish()
    }
}
