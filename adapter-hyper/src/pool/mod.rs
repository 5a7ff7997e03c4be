//! The connection pool, which owns every connection from connect to close. `policy/pool/` makes the
//! decisions, and this module does the I/O.

mod checkout;
mod dialer;
mod host;
mod reaper;

use std::collections::HashMap;
use std::process;
use std::sync::{Arc, Mutex, Weak};

use axios_core::__private::{ConnectionCount, PoolClients, PoolShare, Queue, SharedPool, lock};
use tokio::sync::oneshot;

pub(crate) use checkout::{Checkout, Lease};
pub(crate) use host::Host;
use host::Shared;

use crate::policy::pool::PoolState;
use crate::route::Route;
use crate::runtime::blocking;
use crate::settings::Setup;

pub(crate) struct Pool {
    pub(crate) setup: Arc<Setup>,
    /// The same settings as `setup`, paired with the runtime for blocking calls.
    blocking: Option<Arc<Setup>>,
    hosts: Mutex<Hosts>,
    clients: PoolClients,
}

struct Hosts {
    shared: Arc<Shared>,
    by_route: HashMap<Route, Arc<Host>>,
    /// The most recently used host. Most calls use the same host as the last one, and comparing is cheaper
    /// than hashing.
    latest: Weak<Host>,
    /// The size of `by_route` at which unused hosts are next removed.
    prune_at: usize,
    /// Each I/O reactor has a task that closes idle connections. Dropping the reactor's sender here stops
    /// that task.
    reapers: HashMap<u64, oneshot::Sender<()>>,
    /// The id of the process that opened these connections, used to detect a fork.
    process: u32,
}

impl Hosts {
    fn new(setup: &Setup) -> Self {
        let state = Mutex::new(PoolState::new(setup.settings.max_idle));
        Self {
            shared: Arc::new(Shared { state, sockets: Queue::new(usize::MAX) }),
            by_route: HashMap::new(),
            latest: Weak::new(),
            prune_at: 0,
            reapers: HashMap::new(),
            process: process::id(),
        }
    }

    fn prune(&mut self) {
        self.by_route.retain(|_, host| {
            Arc::strong_count(host) > 1 || host.has_idle() || host.addresses.has_recent_failure()
        });
        self.prune_at = 2 * self.by_route.len() + 64;
    }
}

impl Pool {
    pub(crate) fn new(setup: Setup) -> Self {
        let settings = &setup.settings;
        // A user's resolver or connector may need the adapter's async runtime, so blocking calls must then
        // use that runtime too.
        let blocking = match blocking::runtime() {
            Some(runtime) if !settings.has_resolver_or_connector() => {
                Some(Arc::new(Setup { settings: settings.clone(), runtime }))
            }
            _ => None,
        };
        Self {
            hosts: Mutex::new(Hosts::new(&setup)),
            setup: Arc::new(setup),
            blocking,
            clients: PoolClients::default(),
        }
    }

    pub(crate) fn join(self: &Arc<Self>) -> PoolShare {
        self.clients.join(WeakPool(Arc::downgrade(self)))
    }

    /// Closes all idle connections and forgets the hosts, so that a busy connection closes when its host's
    /// last call ends.
    fn close_idle(&self) {
        let mut hosts = lock(&self.hosts);
        self.disown_if_forked(&mut hosts);
        let forgotten = std::mem::take(&mut hosts.by_route);
        hosts.latest = Weak::new();
        drop(hosts);
        for host in forgotten.into_values() {
            host.update(|state, id| state.retain_idle(id, |_, _| false));
        }
    }

    #[inline]
    pub(crate) fn setup_for_caller(&self) -> &Arc<Setup> {
        match &self.blocking {
            Some(setup) if blocking::is_blocking() => setup,
            _ => &self.setup,
        }
    }

    #[inline]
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

    #[cold]
    fn add_host(self: &Arc<Self>, hosts: &mut Hosts, route: Route) -> Arc<Host> {
        // A forked child has a new reactor id, which is part of every `Route`. So the child's first call
        // finds no existing host, and always reaches this check.
        self.disown_if_forked(hosts);
        if hosts.by_route.len() >= hosts.prune_at {
            hosts.prune();
        }
        let host = Arc::new(Host::new(route.clone(), self, hosts.shared.clone()));
        hosts.by_route.insert(route, host.clone());
        host
    }

    /// Called before connecting. If another I/O reactor holds exactly one idle connection to the same server,
    /// closes that connection.
    ///
    /// A middleware layer's background task, such as a token refresh, runs on a different reactor from its
    /// callers, so they cannot share a connection. A server that handles one connection at a time would not
    /// serve the new connection while the idle one is open.
    fn make_room_for(&self, host: &Host) {
        let hosts = lock(&self.hosts);
        let reactors = hosts.reapers.keys().filter(|&&reactor| reactor != host.route.reactor);
        let same_server = reactors
            .filter_map(|&reactor| hosts.by_route.get(&Route { reactor, ..host.route.clone() }));
        let same_server: Vec<_> = same_server
            .filter(|other| other.is_for_layer_tasks != host.is_for_layer_tasks)
            .cloned()
            .collect();
        drop(hosts);
        for other in same_server {
            other.update(|state, id| {
                let is_only_one = state.idle_count(id) == 1;
                state.retain_idle(id, |_, _| !is_only_one);
            });
        }
    }

    /// After a fork, leaks the inherited connections and starts an empty pool. The child shares its
    /// parent's sockets and reactors, so closing a socket here would deregister it from the parent's
    /// reactor.
    fn disown_if_forked(&self, hosts: &mut Hosts) {
        if hosts.process != process::id() {
            let inherited = std::mem::replace(hosts, Hosts::new(&self.setup));
            std::mem::forget(inherited);
        }
    }
}

struct WeakPool(Weak<Pool>);

impl SharedPool for WeakPool {
    fn close_idle(&self) {
        if let Some(pool) = self.0.upgrade() {
            pool.close_idle();
        }
    }

    fn connections(&self) -> Vec<ConnectionCount> {
        let Some(pool) = self.0.upgrade() else { return Vec::new() };
        let hosts: Vec<_> = lock(&pool.hosts).by_route.values().cloned().collect();
        hosts.iter().filter_map(|host| host.count_connections()).collect()
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.disown_if_forked(&mut lock(&self.hosts));
    }
}
