//! What is known of each origin, and its connections.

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
use crate::connection::{Connection, Kept};
use crate::runtime::Runtime;

/// The one that has gone unused longest is forgotten first.
const MAX_ORIGINS: NonZeroUsize = NonZeroUsize::new(1024).unwrap();

pub(crate) struct Origins {
    settings: Arc<Settings>,
    /// Made for the first origin, since most clients never meet one.
    table: Mutex<Option<LruCache<Authority, Arc<Origin>>>>,
}

impl Origins {
    pub(crate) fn new(settings: Arc<Settings>) -> Self {
        Self { settings, table: Mutex::default() }
    }

    /// The origin, if a call to it should try HTTP/3.
    pub(crate) fn with_http3(&self, authority: &Authority) -> Option<Arc<Origin>> {
        let origin =
            if self.is_known(authority) { self.add(authority) } else { self.find(authority)? };
        (self.settings.is_http3_only || origin.may_connect()).then_some(origin)
    }

    pub(crate) fn learn(&self, authority: &Authority, advertisement: Advertisement) {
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

    /// Forgets every origin, which closes each connection that carries no request.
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
            let active = connections.iter().filter(|(_, kept)| kept.has_requests()).count();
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
    /// Whether the user has said that it speaks HTTP/3.
    pub(crate) is_known: bool,
    /// How many requests it has answered over HTTP/3.
    pub(crate) responses: AtomicU64,
    addresses: Arc<Addresses>,
    settings: Arc<Settings>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// What it has advertised, and until when that holds.
    offer: Option<(Alternative, Instant)>,
    /// It outlasts any offer.
    backoff: Backoff,
    /// These three are by reactor, since the calls of a runtime that stands still must not keep
    /// another's waiting.
    connections: Vec<(u64, Kept)>,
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

    /// Even a closed connection holds its buffers and its socket.
    fn forget_unusable(&mut self) {
        let now = clock::instant();
        self.connections.retain(|(_, kept)| kept.is_usable(now));
    }
}

impl Origin {
    /// It has one permit for each call that waits for a head.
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
        // By section 2.2 of RFC 7838, a connection may outlast its offer.
        let is_connected = || state.connections.iter().any(|(_, kept)| kept.is_usable(now));
        (is_offered && !state.backoff.is_broken(now)) || is_connected()
    }

    /// Sends calls over TCP for a while. Those that are under way go on.
    pub(crate) fn mark_broken(&self) {
        let mut state = lock(&self.state);
        state.backoff.note_failure(clock::instant());
        state.connections.clear();
    }

    fn set_offer(&self, offer: Option<(Alternative, Instant)>) {
        let mut state = lock(&self.state);
        if state.alternative() != offer.as_ref().map(|new| &new.0) {
            state.connections.clear();
        }
        state.offer = offer;
    }

    /// Those that take new requests, oldest first.
    pub(crate) fn connections(&self, runtime: &Runtime) -> Vec<Arc<Connection>> {
        let mut state = lock(&self.state);
        state.forget_unusable();
        let own = state.connections.iter().filter(|(id, _)| *id == runtime.reactor);
        own.map(|(_, kept)| kept.share()).collect()
    }

    /// Joins the attempt to connect that is under way, or begins one. `seen` is how many connections the
    /// caller has found. It gives `None` if there should be no attempt: one has succeeded since then, the
    /// offer has expired, or the caller `may_use_tcp` and one has failed.
    pub(crate) fn dial(
        self: &Arc<Self>,
        runtime: &Runtime,
        seen: usize,
        may_use_tcp: bool,
    ) -> Option<watch::Receiver<Progress>> {
        let mut state = lock(&self.state);
        // A runtime that shuts down drops its attempt without a word.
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
        let (tell, progress) = watch::channel(Progress::Young);
        state.dials.push((runtime.reactor, progress.clone()));
        drop(state);

        // The attempt belongs to no call. It goes on after those that waited for it have taken TCP.
        let origin = Arc::downgrade(self);
        let settings = self.settings.clone();
        let has_users_code = settings.transport.has_users_code_in_dialing();
        let own = runtime.clone();
        let dialing = isolate(has_users_code, async move {
            let outcome = dial::connect(&settings, &own, &target, &tell).await;
            let ended = Progress::Ended(outcome.as_ref().map(drop).map_err(Clone::clone));
            if let Some(origin) = origin.upgrade() {
                let connection = outcome.ok().map(|opened| origin.start(&own, opened));
                origin.end_dial(own.reactor, alternative, connection);
            }
            tell.send_replace(ended);
            Ok(())
        });
        runtime.executor.spawn(Box::pin(dialing.map(drop)));
        Some(progress)
    }

    fn start(self: &Arc<Self>, runtime: &Runtime, opened: Opened) -> Kept {
        let origin = Arc::downgrade(self);
        Connection::start(&self.settings, runtime, opened, move || {
            if let Some(origin) = origin.upgrade() {
                lock(&origin.state).forget_unusable();
            }
        })
    }

    fn end_dial(&self, reactor: u64, alternative: Option<Alternative>, connection: Option<Kept>) {
        let mut state = lock(&self.state);
        state.dials.retain(|(id, _)| *id != reactor);
        match connection {
            // The offer was changed or cleared meanwhile.
            Some(_) if state.alternative() != alternative.as_ref() => {}
            Some(kept) => state.connections.push((reactor, kept)),
            None => state.backoff.note_failure(clock::instant()),
        }
        state.forget_unusable();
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
