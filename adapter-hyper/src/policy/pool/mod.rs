//! The connection pool's state machine: which call gets which connection, and which connections stay idle.
//!
//! The driver (the I/O code in `crate::pool`) reports each event under one lock. It then takes the
//! resulting [`Action`]s, and runs them with the lock released.

mod dials;
mod pacing;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::time::Instant;

use axios_core::Error;
use slab::Slab;

use crate::settings::Versions;
use dials::Dials;
pub(crate) use dials::{DialId, DialLimits};

pub(crate) type HostId = usize;
pub(crate) type WaiterId = u64;

/// The connection and channel types that the I/O code in `crate::pool` stores in the pool. Tests replace them
/// with fakes.
pub(crate) trait DriverTypes {
    type Http1;
    type Http2: Multiplexed;
    /// The channel through which the pool delivers a connection or an error to a waiting call.
    type Sender;
}

/// A handle to an HTTP/2 connection.
pub(crate) trait Multiplexed: Clone {
    fn is(&self, other: &Self) -> bool;
    /// True if the connection can take another stream, given that `streams` are open.
    fn has_room(&self, streams: usize) -> bool;
    fn has_grown_window(&self) -> bool;
}

pub(crate) enum Connection<P: DriverTypes> {
    Http1(P::Http1),
    Http2(P::Http2),
}

pub(crate) enum Action<P: DriverTypes> {
    /// Hands a connection to a waiting call. That call is always for the same host as the event that caused
    /// this action.
    Grant(P::Sender, Connection<P>),
    Fail(P::Sender, Error),
    Close(Connection<P>),
}

/// Which HTTP/1 connections are acceptable for a request.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Need {
    Any,
    /// The request is not idempotent, so an idle socket is first checked to be still open.
    Probed,
    /// The request already failed on a dead connection. The other idle ones are probably dead too, so the
    /// request needs a new connection.
    New,
}

pub(crate) struct PoolState<P: DriverTypes> {
    hosts: Slab<HostState<P>>,
    /// Every host that has idle connections, used to find the connection that has been idle longest. A host's
    /// key is at most the id of its oldest idle connection. The keys are updated only when a connection must
    /// be closed, so reusing a connection does not touch this map.
    by_oldest_idle: BTreeMap<u64, HostId>,
    idle_count: usize,
    max_idle: usize,
    /// How many connection attempts are waiting for a free file descriptor. While any is, idle connections
    /// are closed at once.
    starved_dials: usize,
    /// The counter that gives ids to waiting calls, connection attempts and idle connections, so comparing
    /// ids shows which came first.
    last_id: u64,
    actions: Vec<Action<P>>,
}

struct HostState<P: DriverTypes> {
    /// The idle connections. The one at the back is reused first.
    idle: VecDeque<Idle<P>>,
    /// This host's key in `by_oldest_idle`.
    listed_as: Option<u64>,
    /// HTTP/2 connections in use, with how many streams each has.
    shared: Vec<(P::Http2, usize)>,
    /// The calls that are waiting for a connection, sorted by when each call began.
    waiters: VecDeque<Waiter<P>>,
    versions: Versions,
    dials: Dials,
}

struct Idle<P: DriverTypes> {
    id: u64,
    connection: Connection<P>,
    since: Instant,
}

struct Waiter<P: DriverTypes> {
    id: WaiterId,
    order: u64,
    since: Instant,
    need: Need,
    sender: P::Sender,
}

impl<P: DriverTypes> PoolState<P> {
    pub(crate) fn new(max_idle: usize) -> Self {
        Self {
            hosts: Slab::new(),
            by_oldest_idle: BTreeMap::new(),
            idle_count: 0,
            max_idle,
            starved_dials: 0,
            last_id: 0,
            actions: Vec::new(),
        }
    }

    /// Takes the pending actions. Returns `None` if there are none, as after most events.
    pub(crate) fn take_actions(&mut self) -> Option<Vec<Action<P>>> {
        (!self.actions.is_empty()).then(|| std::mem::take(&mut self.actions))
    }

    pub(crate) fn add_host(&mut self, versions: Versions) -> HostId {
        self.hosts.insert(HostState {
            idle: VecDeque::new(),
            listed_as: None,
            shared: Vec::new(),
            waiters: VecDeque::new(),
            versions,
            dials: Dials::new(versions),
        })
    }

    /// Removes a host and closes its idle connections. The host must have no calls.
    pub(crate) fn remove_host(&mut self, host: HostId) {
        self.retain_idle(host, |_, _| false);
        if let Some(key) = self.hosts.remove(host).listed_as {
            self.by_oldest_idle.remove(&key);
        }
    }

    pub(crate) fn idle_count(&self, host: HostId) -> usize {
        self.hosts[host].idle.len()
    }

    pub(crate) fn versions(&self, host: HostId) -> Versions {
        self.hosts[host].versions
    }

    /// Takes a connection that is available now. If the connection was idle, also returns when it became
    /// idle.
    #[inline]
    pub(crate) fn take(
        &mut self,
        host: HostId,
        need: Need,
    ) -> Option<(Connection<P>, Option<Instant>)> {
        let state = &mut self.hosts[host];
        if let Some(connection) = state.lease_stream() {
            return Some((connection, None));
        }
        let Idle { connection, since, .. } = match need {
            Need::New => state.take_idle_http2()?,
            _ => state.idle.pop_back()?,
        };
        self.idle_count -= 1;
        if let Connection::Http2(shared) = &connection {
            state.shared.push((shared.clone(), 1));
        }
        Some((connection, Some(since)))
    }

    /// Queues a call for which [`take`](Self::take) found no connection.
    pub(crate) fn wait(
        &mut self,
        host: HostId,
        need: Need,
        order: u64,
        sender: P::Sender,
        now: Instant,
    ) -> WaiterId {
        let id = self.next_id();
        let waiters = &mut self.hosts[host].waiters;
        let place = waiters.partition_point(|waiter| waiter.order <= order);
        waiters.insert(place, Waiter { id, order, since: now, need, sender });
        id
    }

    pub(crate) fn leave(&mut self, host: HostId, id: WaiterId) -> Option<P::Sender> {
        let waiters = &mut self.hosts[host].waiters;
        let place = waiters.iter().position(|waiter| waiter.id == id)?;
        Some(waiters.remove(place)?.sender)
    }

    /// Hands a new or newly freed HTTP/1 connection to the first waiting call that can use it, or stores it
    /// as idle.
    #[inline]
    pub(crate) fn offer(&mut self, host: HostId, connection: P::Http1, is_new: bool, now: Instant) {
        let state = &mut self.hosts[host];
        let connection = Connection::Http1(connection);
        let first = state.waiters.iter().position(|waiter| is_new || waiter.need != Need::New);
        match first.and_then(|place| state.waiters.remove(place)) {
            Some(waiter) => {
                state.dials.note_progress(now);
                self.actions.push(Action::Grant(waiter.sender, connection));
            }
            // A connection that has never been used may still be in the server's accept backlog, so it is
            // reused last.
            None => self.keep_idle(host, connection, is_new, now),
        }
    }

    /// Releases one stream of an HTTP/2 connection.
    pub(crate) fn release(&mut self, host: HostId, connection: &P::Http2, now: Instant) {
        let mut shared = self.hosts[host].shared.iter_mut();
        if let Some((_, streams)) = shared.find(|(other, _)| other.is(connection)) {
            *streams -= 1;
        }
        self.lease_free_streams(host, now);
    }

    /// Switches the host to HTTP/1 for all later requests, after the server sent `HTTP_1_1_REQUIRED`.
    pub(crate) fn use_http1_only(&mut self, host: HostId) {
        let state = &mut self.hosts[host];
        state.versions = Versions::Http1;
        state.dials.calls_per_connection = 1;
        self.retain_idle(host, |connection, _| matches!(connection, Connection::Http1(_)));
    }

    /// Closes a host's idle connections, except those for which `keep` returns true.
    pub(crate) fn retain_idle(
        &mut self,
        host: HostId,
        mut keep: impl FnMut(&mut Connection<P>, Instant) -> bool,
    ) {
        let state = &mut self.hosts[host];
        for mut idle in std::mem::take(&mut state.idle) {
            if keep(&mut idle.connection, idle.since) {
                state.idle.push_back(idle);
            } else {
                self.idle_count -= 1;
                self.actions.push(Action::Close(idle.connection));
            }
        }
    }

    pub(crate) fn begin_starving(&mut self) {
        self.starved_dials += 1;
        self.trim();
    }

    pub(crate) fn end_starving(&mut self) {
        self.starved_dials -= 1;
    }

    pub(crate) fn is_starved(&self) -> bool {
        self.starved_dials > 0
    }

    /// Gives free HTTP/2 streams to waiting calls. A connection that is left with no open streams becomes
    /// idle, or is closed.
    fn lease_free_streams(&mut self, host: HostId, now: Instant) {
        let state = &mut self.hosts[host];
        while !state.waiters.is_empty()
            && let Some(connection) = state.lease_stream()
            && let Some(waiter) = state.waiters.pop_front()
        {
            state.dials.note_progress(now);
            self.actions.push(Action::Grant(waiter.sender, connection));
        }
        let is_only_one = state.shared.len() + state.idle.len() == 1;
        let speaks_http2 = state.versions != Versions::Http1;
        let unused: Vec<_> = state.shared.extract_if(.., |(_, streams)| *streams == 0).collect();
        for (connection, _) in unused {
            // Keep a connection with a grown flow-control window only if the host has no other connection.
            // With many such connections, unread streams could use a lot of memory.
            let is_wanted = speaks_http2 && (is_only_one || !connection.has_grown_window());
            if is_wanted && connection.has_room(0) {
                self.keep_idle(host, Connection::Http2(connection), false, now);
            } else {
                self.actions.push(Action::Close(Connection::Http2(connection)));
            }
        }
    }

    #[inline]
    fn keep_idle(
        &mut self,
        host: HostId,
        connection: Connection<P>,
        is_used_last: bool,
        now: Instant,
    ) {
        let id = self.next_id();
        let state = &mut self.hosts[host];
        let idle = Idle { id, connection, since: now };
        if is_used_last {
            state.idle.push_front(idle)
        } else {
            state.idle.push_back(idle)
        }
        if state.listed_as.is_none() {
            self.list(host);
        }
        self.idle_count += 1;
        if self.idle_count > self.max_idle() {
            self.trim();
        }
    }

    fn max_idle(&self) -> usize {
        if self.is_starved() { 0 } else { self.max_idle }
    }

    /// Closes the connections that have been idle longest, until the idle limit is met.
    #[cold]
    fn trim(&mut self) {
        while self.idle_count > self.max_idle()
            && let Some((id, host)) = self.by_oldest_idle.pop_first()
        {
            let idle = &mut self.hosts[host].idle;
            if let Some(oldest) =
                idle.iter().position(|idle| idle.id == id).and_then(|place| idle.remove(place))
            {
                self.idle_count -= 1;
                self.actions.push(Action::Close(oldest.connection));
            }
            self.list(host);
        }
    }

    #[cold]
    fn list(&mut self, host: HostId) {
        let state = &mut self.hosts[host];
        state.listed_as = state.idle.iter().map(|idle| idle.id).min();
        self.by_oldest_idle.extend(state.listed_as.map(|oldest| (oldest, host)));
    }

    fn next_id(&mut self) -> u64 {
        self.last_id += 1;
        self.last_id
    }
}

impl<P: DriverTypes> HostState<P> {
    #[cold]
    fn take_idle_http2(&mut self) -> Option<Idle<P>> {
        let newest =
            self.idle.iter().rposition(|idle| matches!(idle.connection, Connection::Http2(_)))?;
        self.idle.remove(newest)
    }

    fn lease_stream(&mut self) -> Option<Connection<P>> {
        if self.versions == Versions::Http1 {
            return None;
        }
        let mut shared = self.shared.iter_mut();
        let (connection, streams) =
            shared.find(|(connection, streams)| connection.has_room(*streams))?;
        *streams += 1;
        Some(Connection::Http2(connection.clone()))
    }
}
