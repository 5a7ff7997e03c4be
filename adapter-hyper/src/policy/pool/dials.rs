//! Tracks a host's dials (connection attempts), and decides which calls get their connections or errors.
//!
//! A dial does not belong to a call. It continues if the call that triggered it is dropped, and its
//! connection goes to the first waiting call. Extra dials are cancelled once no call needs them, since an
//! unused connection would tie up a server that handles one connection at a time.

use std::time::{Duration, Instant};

use axios_core::Error;

use super::pacing::{DialState, HEDGE_DELAY};
use super::{Action, Connection, DriverTypes, HostId, PoolState, Waiter};
use crate::settings::Versions;

/// How long a connection attempt may continue when no call is waiting for it, even if there is no connect
/// timeout.
const MAX_UNWANTED_TIME: Duration = Duration::from_secs(30);

pub(crate) type DialId = u64;

#[derive(Clone, Copy, Debug)]
pub(crate) struct DialLimits {
    /// The connect timeout, which applies separately to each waiting call and each connection attempt. Zero
    /// means no limit.
    pub(crate) connect_timeout: Duration,
    /// How many more calls the per-host limit would admit. Each call already admitted uses a connection or a
    /// stream.
    pub(crate) free_permits: usize,
    /// True if the pool can still get new calls, so a connection that no call needs now could be used later.
    pub(crate) may_get_calls: bool,
}

pub(super) struct Dials {
    /// The connection attempts in progress, oldest first.
    running: Vec<Dial>,
    /// How many calls the next connection is likely to carry at once.
    pub(super) calls_per_connection: usize,
    has_dialer: bool,
    /// True if the current `Dialer` task has started an extra connection attempt in parallel with a slow one.
    has_spares: bool,
    /// When a connection attempt last began, or a waiting call last got a connection.
    last_progress: Option<Instant>,
    /// The connection attempts with ids up to this one were still running when another attempt connected.
    last_overtaken: DialId,
}

#[derive(Clone, Copy)]
struct Dial {
    id: DialId,
    began: Instant,
    is_hedge: bool,
}

impl Dials {
    pub(super) fn new(versions: Versions) -> Self {
        Self {
            running: Vec::new(),
            calls_per_connection: if versions == Versions::Http1 { 1 } else { usize::MAX },
            has_dialer: false,
            has_spares: false,
            last_progress: None,
            last_overtaken: 0,
        }
    }

    pub(super) fn note_progress(&mut self, now: Instant) {
        self.last_progress = Some(now);
    }

    fn end(&mut self, id: DialId) -> Option<Dial> {
        let place = self.running.iter().position(|dial| dial.id == id)?;
        Some(self.running.remove(place))
    }
}

impl<P: DriverTypes> PoolState<P> {
    /// Returns true if the host has no `Dialer` task to open its connections, in which case the caller must
    /// start one. That task calls [`tick`](Self::tick).
    pub(crate) fn claim_dialer(&mut self, host: HostId) -> bool {
        let dials = &mut self.hosts[host].dials;
        if dials.has_dialer {
            return false;
        }
        dials.has_dialer = true;
        dials.has_spares = false;
        true
    }

    /// Fails the calls that have waited too long, and returns the connection attempts that should now be
    /// running, oldest first. `None` means that the `Dialer` task should exit.
    pub(crate) fn tick(
        &mut self,
        host: HostId,
        limits: DialLimits,
        timed_out: impl Fn() -> Error,
        now: Instant,
    ) -> Option<Vec<DialId>> {
        // An HTTP/2 connection may have gained room for more streams since the last tick.
        self.lease_free_streams(host, now);
        if !limits.connect_timeout.is_zero() {
            let is_late = |since| now - since >= limits.connect_timeout;
            self.hosts[host].dials.running.retain(|dial| !is_late(dial.began));
            self.fail_waiters(host, usize::MAX, |waiter| is_late(waiter.since), timed_out);
        }
        let state = &mut self.hosts[host];
        if let Some(since) = state.waiters.iter().map(|waiter| waiter.since).min() {
            self.pace(host, limits, now - since, now);
        } else {
            let running = &mut state.dials.running;
            running.retain(|dial| limits.may_get_calls && now - dial.began < MAX_UNWANTED_TIME);
            state.dials.has_dialer = !running.is_empty();
        }
        let dials = &self.hosts[host].dials;
        dials.has_dialer.then(|| dials.running.iter().map(|dial| dial.id).collect())
    }

    fn pace(&mut self, host: HostId, limits: DialLimits, longest_wait: Duration, now: Instant) {
        let may_hedge = !self.is_starved();
        let state = &mut self.hosts[host];
        let dials = &mut state.dials;
        let dial_state = DialState {
            waiters: state.waiters.len(),
            longest_wait,
            calls_per_connection: dials.calls_per_connection,
            attempts: dials.running.iter().map(|dial| now - dial.began).collect(),
            since_progress: now - dials.last_progress.unwrap_or(now),
            limit: limits.free_permits + state.waiters.len(),
        };
        let plan = dial_state.plan();
        if let Some(place) = plan.give_up {
            dials.running.remove(place);
        }
        let is_hedge = plan.hedge && may_hedge;
        for _ in 0..plan.needed + usize::from(is_hedge) {
            dials.has_spares |=
                dials.running.first().is_some_and(|slow| now - slow.began >= HEDGE_DELAY);
            self.last_id += 1;
            dials.running.push(Dial { id: self.last_id, began: now, is_hedge });
            dials.note_progress(now);
        }
    }

    /// Accepts the connection that attempt `id` has opened. An HTTP/2 attempt counts as running until
    /// [`settled`](Self::settled) is called.
    pub(crate) fn connected(
        &mut self,
        host: HostId,
        id: DialId,
        connection: Connection<P>,
        now: Instant,
    ) {
        if id <= self.hosts[host].dials.last_overtaken && self.are_dials_surplus(host) {
            self.hosts[host].dials.end(id);
            self.actions.push(Action::Close(connection));
            return;
        }
        let state = &mut self.hosts[host];
        state.dials.last_overtaken = self.last_id;
        match connection {
            Connection::Http1(connection) => {
                state.dials.calls_per_connection = 1;
                self.offer(host, connection, true, now);
                self.settled(host, id, None, now);
            }
            Connection::Http2(connection) => {
                state.shared.push((connection, 0));
                self.lease_free_streams(host, now);
            }
        }
    }

    /// Ends a connection attempt that has succeeded. `capacity` is an HTTP/2 server's limit on concurrent
    /// streams, if it is known.
    pub(crate) fn settled(
        &mut self,
        host: HostId,
        id: DialId,
        capacity: Option<usize>,
        now: Instant,
    ) {
        self.lease_free_streams(host, now);
        let are_surplus = self.are_dials_surplus(host);
        let state = &mut self.hosts[host];
        if let Some(capacity) = capacity
            && state.versions != Versions::Http1
        {
            state.dials.calls_per_connection = capacity.max(1);
        }
        if let Some(ended) = state.dials.end(id) {
            // A connection attempt counts as stalled if one that started much later has finished first.
            let is_stalled = |dial: &Dial| dial.began + HEDGE_DELAY <= ended.began;
            state.dials.running.retain(|dial| !are_surplus && !is_stalled(dial));
        }
    }

    /// Reports a failed connection attempt. Calls that were already waiting when the attempt began fail with
    /// `error`, but only as many as the connection would have served. Calls that arrived later get a new
    /// attempt.
    pub(crate) fn failed(&mut self, host: HostId, id: DialId, error: &Error) {
        let dials = &mut self.hosts[host].dials;
        let Some(ended) = dials.end(id) else { return };
        // Ignore a failed extra attempt while an older one is running: a small server might refuse a second
        // connection while it works on the first.
        if ended.is_hedge && dials.running.iter().any(|other| other.id < id) {
            return;
        }
        let count = dials.calls_per_connection;
        self.fail_waiters(host, count, |waiter| waiter.id < id, || error.clone());
    }

    /// Fails every waiting call. Called when the runtime has dropped the host's `Dialer` task, which opens
    /// its connections.
    pub(crate) fn abandon_dials(&mut self, host: HostId, error: impl Fn() -> Error) {
        let dials = &mut self.hosts[host].dials;
        dials.has_dialer = false;
        dials.running.clear();
        self.fail_waiters(host, usize::MAX, |_| true, error);
    }

    /// True if the host's remaining connection attempts are no longer wanted. Attempts started for a burst of
    /// HTTP/1 calls normally stay wanted, since a connection that is too late for its call can serve the next
    /// call.
    fn are_dials_surplus(&self, host: HostId) -> bool {
        let state = &self.hosts[host];
        state.waiters.is_empty() && (state.dials.has_spares || state.dials.calls_per_connection > 1)
    }

    /// Fails the first `count` waiting calls for which `is_due` returns true.
    fn fail_waiters(
        &mut self,
        host: HostId,
        mut count: usize,
        is_due: impl Fn(&Waiter<P>) -> bool,
        error: impl Fn() -> Error,
    ) {
        let waiters = &mut self.hosts[host].waiters;
        while count > 0
            && let Some(waiter) =
                waiters.iter().position(&is_due).and_then(|place| waiters.remove(place))
        {
            self.actions.push(Action::Fail(waiter.sender, error()));
            count -= 1;
        }
    }
}
