//! Several base URLs that are one service.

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

/// The base URLs of one service. Each call with a relative URL goes to one of them.
///
/// A request that could not be sent moves to the next replica at once. One that may have been processed moves
/// only if [`Retry`](crate::layer::Retry) sends it again. An absolute URL goes where it says.
///
/// After five [failures](super::CircuitBreaker) in a row, a replica is ejected for 5 s and then gets one
/// trial. Each failed trial doubles that time, up to 5 minutes. If all are ejected, calls still try them.
///
/// The client's credentials, token refresh and rate limit apply to every replica. The cache and
/// [`share`](crate::layer::Duplicates::share) treat them as one server, while a cookie stays with the host or
/// the domain that set it. Hop layers see the replica that was chosen, so sign requests in one of those.
///
/// Clones share the set and its health.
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
    /// The first URL that the set had. It stands for the service as the client's base URL and in the cache, even
    /// once it is no longer a member.
    name: BaseUrl,
    is_balanced: bool,
    members: Mutex<Members>,
}

/// Never empty.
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

/// What a config holds. A program that sets no replicas links neither layer.
#[derive(Clone)]
pub(crate) struct ReplicaLayers {
    set: Arc<Set>,
    pub(crate) failover: Installed<dyn Layer>,
    pub(crate) watch: &'static dyn HopLayer,
}

impl Replicas {
    /// Sends each call to the first replica that is healthy.
    ///
    /// There must be at least one URL. Each must be absolute, have no credentials or query, and not be below
    /// another. Otherwise building the client fails.
    pub fn in_order(urls: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self::new(parse_all(urls), false)
    }

    /// Sends calls to the healthy replicas in turn, and fewer to one that is slow or busy. The URLs are as for
    /// [`in_order`](Self::in_order).
    pub fn balanced(urls: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self::new(parse_all(urls), true)
    }

    /// Changes the set for every attempt that begins from now on. A URL that stays keeps its health.
    ///
    /// # Errors
    /// If these URLs, or those that the set was made with, are not valid. Nothing changes then.
    pub fn replace(&self, urls: impl IntoIterator<Item = impl AsRef<str>>) -> Result<()> {
        let set = self.0.clone()?;
        let bases = parse_all(urls)?;
        let mut members = lock(&set.members);
        *members = members_of(bases, &members);
        Ok(())
    }

    fn new(bases: Result<Vec<BaseUrl>>, is_balanced: bool) -> Self {
        Self(bases.map(|bases| {
            let name = bases[0].clone();
            Arc::new(Set { name, is_balanced, members: Mutex::new(members_of(bases, &[])) })
        }))
    }

    pub(crate) fn install(self, options: &mut Options) -> Result<()> {
        let set = self.0?;
        options.base_url = Setting::Set(set.name.text.clone());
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
    /// False for a base URL that was set after the replicas, even if its text is the same.
    pub(crate) fn stand_behind(&self, base_url: Option<&Arc<str>>) -> bool {
        base_url.is_some_and(|base_url| Arc::ptr_eq(base_url, &self.set.name.text))
    }

    pub(crate) fn has_origin_of(&self, url: &Uri) -> bool {
        self.set.members().iter().any(|replica| url::same_origin(&replica.base.uri, url))
    }
}

impl Config {
    /// The replicas that relative URLs go to, unless a base URL has been set in their place.
    pub fn get_replicas(&self) -> Option<Replicas> {
        let layers = self.pick(|options| &options.replicas)?;
        let base_url = self.pick(|options| &options.base_url);
        layers.stand_behind(base_url).then(|| Replicas(Ok(layers.set.clone())))
    }
}

fn parse_all(urls: impl IntoIterator<Item = impl AsRef<str>>) -> Result<Vec<BaseUrl>> {
    let bases = urls.into_iter().map(|url| parse(url.as_ref().trim()));
    let bases = bases.collect::<Result<Vec<_>>>()?;
    if bases.is_empty() {
        return Err(Error::bad_option("replicas", "there must be at least one URL"));
    }
    // A URL under both would belong to either.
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

/// A URL that is listed twice is one member.
fn members_of(bases: Vec<BaseUrl>, old: &[Arc<Replica>]) -> Members {
    let mut known: HashMap<_, _> = old.iter().map(|it| (it.base.key(), Some(it))).collect();
    let member = |base: BaseUrl| match known.insert(base.key(), None) {
        Some(kept_or_repeated) => kept_or_repeated.cloned(),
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
