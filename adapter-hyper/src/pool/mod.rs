//! Every connection from its first packet to its close, and the queue for each host.

mod checkout;
mod dialer;
mod host;
mod idle;
mod pacing;
mod reaper;

use std::collections::HashMap;
use std::process;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, Weak};

use axios_core::__private::lock;
use tokio::sync::oneshot;

pub(crate) use checkout::Checkout;
pub(crate) use host::{Host, Need};

use crate::route::Route;
use crate::runtime::blocking;
use crate::settings::Setup;

pub(crate) struct Pool {
    pub(crate) setup: Arc<Setup>,
    /// The same settings, on the runtime for blocking calls.
    blocking: Option<Arc<Setup>>,
    hosts: Mutex<Hosts>,
    /// Idle connections over all hosts.
    idle: Arc<AtomicUsize>,
}

struct Hosts {
    by_route: HashMap<Route, Arc<Host>>,
    /// Most calls go where the last one went, and comparing costs less than hashing.
    latest: Weak<Host>,
    /// The size at which unused hosts are next cleared out.
    prune_at: usize,
    /// For each reactor, a sender that ends its reaper when it is dropped.
    reapers: HashMap<u64, oneshot::Sender<()>>,
    /// The process that opened these connections.
    process: u32,
}

impl Hosts {
    fn new() -> Self {
        Self {
            by_route: HashMap::new(),
            latest: Weak::new(),
            prune_at: 0,
            reapers: HashMap::new(),
            process: process::id(),
        }
    }

    fn prune(&mut self) {
        self.by_route.retain(|_, host| Arc::strong_count(host) > 1 || host.oldest_idle().is_some());
        self.prune_at = 2 * self.by_route.len() + 64;
    }
}

impl Pool {
    pub(crate) fn new(setup: Setup) -> Self {
        let settings = &setup.settings;
        // A user's own function may need the adapter's runtime around it.
        let blocking = match blocking::runtime() {
            Some(runtime) if !settings.has_functions() => {
                Some(Arc::new(Setup { settings: settings.clone(), runtime }))
            }
            _ => None,
        };
        Self {
            setup: Arc::new(setup),
            blocking,
            hosts: Mutex::new(Hosts::new()),
            idle: Arc::default(),
        }
    }

    pub(crate) fn setup_for_caller(&self) -> &Arc<Setup> {
        match &self.blocking {
            Some(setup) if blocking::is_blocking() => setup,
            _ => &self.setup,
        }
    }

    pub(crate) fn host(self: &Arc<Self>, route: Route) -> Arc<Host> {
        let mut hosts = lock(&self.hosts);
        if let Some(host) = hosts.latest.upgrade()
            && host.route == route
        {
            return host;
        }
        let known = hosts.by_route.get(&route).cloned();
        let host = known.unwrap_or_else(|| self.add_host(&mut hosts, route));
        hosts.latest = Arc::downgrade(&host);
        host
    }

    fn add_host(self: &Arc<Self>, hosts: &mut Hosts, route: Route) -> Arc<Host> {
        // A child has a reactor of its own, so its first call always gets here.
        self.disown_if_forked(hosts);
        if hosts.by_route.len() >= hosts.prune_at {
            hosts.prune();
        }
        let host = Arc::new(Host::new(route.clone(), self));
        hosts.by_route.insert(route, host.clone());
        host
    }

    /// A forked child shares its parent's sockets and reactors. Closing one here would take it out
    /// of the parent's reactor.
    fn disown_if_forked(&self, hosts: &mut Hosts) {
        if hosts.process != process::id() {
            let inherited = std::mem::replace(hosts, Hosts::new());
            std::mem::forget(inherited);
            self.idle.store(0, Ordering::Relaxed);
        }
    }

    /// Closes the connections that have waited longest, until few enough are left.
    fn trim(&self) {
        while self.idle.load(Ordering::Relaxed) > self.setup.settings.max_idle {
            let hosts = lock(&self.hosts);
            let waiting =
                hosts.by_route.values().filter_map(|host| Some((host.oldest_idle()?, host)));
            let Some((_, host)) = waiting.min_by_key(|(since, _)| *since) else { return };
            host.close_oldest_idle();
        }
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.disown_if_forked(&mut lock(&self.hosts));
    }
}
