//! Per-origin state: the HTTP/3 endpoint advertised in `Alt-Svc`, the backoff after failures, and the
//! connection pool.

use std::num::NonZeroUsize;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, Weak};
use std::time::Instant;

use axios_adapter_hyper::__private::{Addresses, HostQueue};
use axios_adapter_hyper::runtime::isolate;
use axios_core::__private::{ConnectionCount, clock, lock};
use futures_util::FutureExt;
use http::uri::Authority;
use lru::LruCache;
use tokio::sync::watch;

use crate::alt_svc::{Advertisement, Alternative};
use crate::backoff::Backoff;
use crate::builder::Settings;
use crate::connection::dial::{self, Opened, Progress, Target};
use crate::connection::{Connection, PooledConnection};
use crate::runtime::Runtime;

/// The size of the origin table. The least recently used origin is evicted first.
const MAX_ORIGINS: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

pub(crate) struct Origins {
    settings: Arc<Settings>,
    /// Allocated when the first origin is added, since most clients never see a server that offers HTTP/3.
    table: Mutex<Option<LruCache<Authority, Arc<Origin>>>>,
}

impl Origins {
    pub(crate) fn new(settings: Arc<Settings>) -> Self {
        Self { settings, table: Mutex::default() }
    }

    /// Returns the origin's state if a call to that origin should try HTTP/3.
    pub(crate) fn with_http3(&self, authority: &Authority) -> Option<Arc<Origin>> {
        let origin =
            if self.is_known(authority) { self.add(authority) } else { self.find(authority)? };
        (self.settings.is_http3_only || origin.may_connect()).then_some(origin)
    }

    pub(crate) fn record_advertisement(&self, authority: &Authority, advertisement: Advertisement) {
        match advertisement {
            _ if self.is_known(authority) => {}
            Advertisement::Offered { alternative, lifetime } => {
                self.add(authority).set_offer(Some((alternative, clock::instant() + lifetime)));
            }
            Advertisement::NotOffered => {
                if let Some(origin) = self.find(authority) {
                    origin.set_offer(None);
                }
            }
        }
    }

    /// Removes every origin, which closes all idle connections.
    pub(crate) fn clear(&self) {
        let table = lock(&self.table).take();
        drop(table);
    }

    pub(crate) fn count_connections(&self) -> Vec<ConnectionCount> {
        let table = lock(&self.table);
        let origins: Vec<_> = table.iter().flatten().map(|(_, origin)| origin.clone()).collect();
        drop(table);
        let count = |origin: Arc<Origin>| {
            let connections = &lock(&origin.state).connections;
            let active = connections.iter().filter(|(_, pooled)| pooled.has_requests()).count();
            let origin = format!("https://{}", origin.authority).parse().ok()?;
            Some(ConnectionCount { origin, active, idle: connections.len() - active })
        };
        origins.into_iter().filter_map(count).collect()
    }

    fn is_known(&self, authority: &Authority) -> bool {
        self.settings.is_http3_only || self.settings.known_origins.contains(authority)
    }

    fn find(&self, authority: &Authority) -> Option<Arc<Origin>> {
        lock(&self.table).as_mut()?.get(authority).cloned()
    }

    fn add(&self, authority: &Authority) -> Arc<Origin> {
        let new = || {
            Arc::new(Origin {
                authority: authority.clone(),
                is_known: self.is_known(authority),
                responses: 0.into(),
                addresses: Arc::default(),
                settings: self.settings.clone(),
                state: Mutex::default(),
            })
        };
        let mut table = lock(&self.table);
        let table = table.get_or_insert_with(|| LruCache::new(MAX_ORIGINS));
        table.get_or_insert_ref(authority, new).clone()
    }
}

pub(crate) struct Origin {
    authority: Authority,
    /// True if the user declared that the origin serves HTTP/3, with `known_origin` or `http3_only`.
    pub(crate) is_known: bool,
    /// The number of responses received from the origin over HTTP/3.
    pub(crate) responses: AtomicU64,
    addresses: Arc<Addresses>,
    settings: Arc<Settings>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// The HTTP/3 endpoint that the origin advertised in `Alt-Svc`, and when that offer expires.
    offer: Option<(Alternative, Instant)>,
    /// The backoff after HTTP/3 failures. It is not reset when the server changes or clears its `Alt-Svc`
    /// advertisement.
    backoff: Backoff,
    /// `connections`, `dials` and `queues` are keyed by reactor ID, so that calls on a runtime that is not
    /// being driven cannot block calls on another runtime.
    connections: Vec<(u64, PooledConnection)>,
    dials: Vec<(u64, watch::Receiver<Progress>)>,
    queues: Vec<(u64, Weak<HostQueue>)>,
}

impl State {
    fn has_fresh_offer(&self, now: Instant) -> bool {
        self.offer.as_ref().is_some_and(|(_, until)| now < *until)
    }

    fn alternative(&self) -> Option<&Alternative> {
        self.offer.as_ref().map(|(alternative, _)| alternative)
    }

    /// Drops the connections that cannot take requests. Even a closed one holds its buffers and its socket.
    fn remove_unusable(&mut self) {
        let now = clock::instant();
        self.connections.retain(|(_, pooled)| pooled.is_usable(now));
    }
}

impl Origin {
    /// Returns the origin's request queue for `runtime`. A call counts towards the queue's limit until its
    /// response headers arrive.
    pub(crate) fn queue(&self, runtime: &Runtime) -> Arc<HostQueue> {
        let mut state = lock(&self.state);
        let own = state.queues.iter().find(|(id, _)| *id == runtime.reactor);
        if let Some(queue) = own.and_then(|(_, queue)| queue.upgrade()) {
            return queue;
        }
        let queue = HostQueue::new(self.settings.transport.max_connections_per_host());
        state.queues.retain(|(_, queue)| queue.strong_count() > 0);
        state.queues.push((runtime.reactor, Arc::downgrade(&queue)));
        queue
    }

    pub(crate) fn may_connect(&self) -> bool {
        let now = clock::instant();
        let state = lock(&self.state);
        let is_offered = self.is_known || state.has_fresh_offer(now);
        // RFC 7838, section 2.2: an open connection may still be used after its `Alt-Svc` advertisement has
        // expired.
        let is_connected = || state.connections.iter().any(|(_, pooled)| pooled.is_usable(now));
        (is_offered && !state.backoff.is_broken(now)) || is_connected()
    }

    /// Starts a backoff period, in which new calls use TCP. Requests already in flight continue.
    pub(crate) fn mark_broken(&self) {
        let mut state = lock(&self.state);
        state.backoff.record_failure(clock::instant());
        state.connections.clear();
    }

    fn set_offer(&self, offer: Option<(Alternative, Instant)>) {
        let mut state = lock(&self.state);
        if state.alternative() != offer.as_ref().map(|new| &new.0) {
            state.connections.clear();
        }
        state.offer = offer;
    }

    /// Returns the connections on `runtime` that accept new requests, oldest first.
    pub(crate) fn connections(&self, runtime: &Runtime) -> Vec<Arc<Connection>> {
        let mut state = lock(&self.state);
        state.remove_unusable();
        let own = state.connections.iter().filter(|(id, _)| *id == runtime.reactor);
        own.map(|(_, pooled)| pooled.share()).collect()
    }

    /// Starts a connection attempt, or joins the one in progress. `seen` is the number of connections that
    /// the caller has already found.
    ///
    /// Returns `None` if no attempt should be made: another connection has opened since the caller looked,
    /// the `Alt-Svc` advertisement has expired, or the origin is in backoff and `may_use_tcp` is true.
    pub(crate) fn dial(
        self: &Arc<Self>,
        runtime: &Runtime,
        seen: usize,
        may_use_tcp: bool,
    ) -> Option<watch::Receiver<Progress>> {
        let mut state = lock(&self.state);
        // Remove attempts whose runtime has shut down. Their tasks were dropped without reporting a result.
        state.dials.retain(|(_, progress)| progress.has_changed().is_ok());
        if let Some((_, progress)) = state.dials.iter().find(|(id, _)| *id == runtime.reactor) {
            return Some(progress.clone());
        }
        let count = state.connections.iter().filter(|(id, _)| *id == runtime.reactor).count();
        let now = clock::instant();
        let is_offered = self.is_known || state.has_fresh_offer(now);
        if count > seen || !is_offered || (may_use_tcp && state.backoff.is_broken(now)) {
            return None;
        }
        let alternative = state.alternative().cloned();
        let target = self.target(alternative.as_ref());
        let (progress_sender, progress) = watch::channel(Progress::WithinHeadStart);
        state.dials.push((runtime.reactor, progress.clone()));
        drop(state);

        // Connect in a separate task, so that the attempt continues after the waiting calls fall back to
        // TCP.
        let origin = Arc::downgrade(self);
        let settings = self.settings.clone();
        let has_users_code = settings.transport.has_users_code_in_dialing();
        let own = runtime.clone();
        let dialing = isolate(has_users_code, async move {
            let outcome = dial::connect(&settings, &own, &target, &progress_sender).await;
            let ended = Progress::Ended(outcome.as_ref().map(drop).map_err(Clone::clone));
            if let Some(origin) = origin.upgrade() {
                let connection = outcome.ok().map(|opened| origin.start(&own, opened));
                origin.end_dial(own.reactor, alternative, connection);
            }
            progress_sender.send_replace(ended);
            Ok(())
        });
        runtime.executor.spawn(Box::pin(dialing.map(drop)));
        Some(progress)
    }

    fn start(self: &Arc<Self>, runtime: &Runtime, opened: Opened) -> PooledConnection {
        let origin = Arc::downgrade(self);
        Connection::start(&self.settings, runtime, opened, move || {
            if let Some(origin) = origin.upgrade() {
                lock(&origin.state).remove_unusable();
            }
        })
    }

    fn end_dial(
        &self,
        reactor: u64,
        alternative: Option<Alternative>,
        connection: Option<PooledConnection>,
    ) {
        let mut state = lock(&self.state);
        state.dials.retain(|(id, _)| *id != reactor);
        match connection {
            // Discard the connection if the `Alt-Svc` offer changed or was cleared during the handshake.
            Some(_) if state.alternative() != alternative.as_ref() => {}
            Some(pooled) => state.connections.push((reactor, pooled)),
            None => state.backoff.record_failure(clock::instant()),
        }
        state.remove_unusable();
    }

    fn target(&self, alternative: Option<&Alternative>) -> Target {
        let name = self.authority.host().trim_matches(['[', ']']).to_owned();
        let (host, port) = match alternative {
            Some(Alternative { host, port }) => (host.clone(), *port),
            None => (None, self.authority.port_u16().unwrap_or(443)),
        };
        let addresses = self.addresses.clone();
        Target { host: host.unwrap_or_else(|| name.clone()), port, name, addresses }
    }
}
