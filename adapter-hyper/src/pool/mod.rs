//! Connections that wait to be used again, and the queue for each host.

mod host;
mod reaper;

use std::collections::HashMap;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use axios_core::__private::lock;
use tokio::sync::oneshot;

use host::Host;
pub(crate) use host::{Checkout, Place, Share};

use crate::builder::Settings;
use crate::route::Route;
use crate::runtime::Runtime;

pub(crate) struct Pool {
    pub(crate) settings: Settings,
    pub(crate) runtime: Arc<dyn Runtime>,
    hosts: Mutex<Hosts>,
    /// Idle connections over all hosts.
    idle: Arc<AtomicUsize>,
}

#[derive(Default)]
struct Hosts {
    by_route: HashMap<Route, Arc<Host>>,
    /// The size at which unused hosts are next cleared out.
    prune_at: usize,
    /// For each reactor, a line to its reaper. Dropping the line ends the reaper.
    reapers: HashMap<u64, oneshot::Sender<()>>,
}

impl Hosts {
    fn prune(&mut self) {
        self.by_route.retain(|_, host| Arc::strong_count(host) > 1 || host.oldest_idle().is_some());
        self.prune_at = 2 * self.by_route.len() + 64;
    }
}

impl Pool {
    pub(crate) fn new(settings: Settings, runtime: Arc<dyn Runtime>) -> Self {
        Self { settings, runtime, hosts: Mutex::default(), idle: Arc::default() }
    }

    /// Waits for a turn on a route. Callers are served in the order in which they came.
    pub(crate) fn queue(self: &Arc<Self>, route: Route) -> impl Future<Output = Place> + use<> {
        let mut hosts = lock(&self.hosts);
        let host = hosts.by_route.get(&route).cloned().unwrap_or_else(|| {
            if hosts.by_route.len() >= hosts.prune_at {
                hosts.prune();
            }
            let host = Arc::new(Host::new(route.clone(), self));
            hosts.by_route.insert(route, host.clone());
            host
        });
        Place::take(self.clone(), host)
    }

    /// Closes the connections that have waited longest, until few enough are left.
    fn trim(&self) {
        while self.idle.load(Ordering::Relaxed) > self.settings.max_idle {
            let hosts = lock(&self.hosts);
            let waiting =
                hosts.by_route.values().filter_map(|host| Some((host.oldest_idle()?, host)));
            let Some((_, host)) = waiting.min_by_key(|(since, _)| *since) else { return };
            host.close_oldest_idle();
        }
    }
}
