//! Tracks which IP addresses of a host name to avoid: those whose handshakes stall, and those whose
//! requests fail.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axios_core::__private::{Ticket, clock, lock};
use axios_core::{Request, Stage};
use http::StatusCode;

use crate::policy::resend::{Failure, FailureKind};

/// How long a handshake may take before the host's other addresses are preferred.
const MAX_HANDSHAKE_TIME: Duration = Duration::from_millis(250);
/// How long the host's other addresses are preferred after one address has failed.
const AVOID_TIME: Duration = Duration::from_secs(120);
/// A 502, 503 or 504 counts as a failure of an IP address only if the address has had no failure for this
/// long. Each failure replaces the address's connections, and an overloaded service might return 503 on every
/// address. Without this limit, it would get a new connection for each request.
const MIN_TIME_BETWEEN_MOVES: Duration = Duration::from_secs(5);

/// The IP addresses from a host name's last DNS lookup. Empty unless the lookup returned more than one.
#[derive(Debug, Default)]
pub struct Addresses(Mutex<Vec<Arc<Address>>>);

/// One of a host name's several IP addresses, with its recent successes and failures.
#[derive(Debug)]
pub struct Address {
    socket: SocketAddr,
    history: Mutex<History>,
}

#[derive(Clone, Copy, Debug, Default)]
struct History {
    /// When the first and the latest unfinished handshake with this address began. Cleared whenever a
    /// handshake with this address finishes.
    handshakes: Option<(Instant, Instant)>,
    last_failure: Option<Instant>,
    last_success: Option<Instant>,
}

impl History {
    /// Returns the time of the address's last failed request or stalled handshake, or `None` if the address
    /// need not be avoided any more.
    fn avoided_since(&self, now: Instant) -> Option<Instant> {
        let stalled = self.handshakes.filter(|(first, _)| now - *first > MAX_HANDSHAKE_TIME);
        stalled.map(|(_, last)| last).max(self.recent_failure(now))
    }

    fn recent_failure(&self, now: Instant) -> Option<Instant> {
        self.last_failure.filter(|&at| Some(at) >= self.last_success && now - at < AVOID_TIME)
    }
}

impl Addresses {
    /// Moves the addresses that should be avoided to the end of `sockets`, with the most recent failure last.
    /// Also forgets addresses that the host name no longer resolves to.
    pub fn sort(&self, sockets: &mut [SocketAddr]) {
        let mut known = lock(&self.0);
        if sockets.len() < 2 {
            return known.clear();
        }
        let keep_or_add = |&socket: &SocketAddr| {
            let existing = known.iter().find(|address| address.socket == socket).cloned();
            existing.unwrap_or_else(|| Arc::new(Address { socket, history: Mutex::default() }))
        };
        let mut addresses: Vec<_> = sockets.iter().map(keep_or_add).collect();
        let now = clock::instant();
        addresses.sort_by_cached_key(|address| lock(&address.history).avoided_since(now));
        for (socket, address) in sockets.iter_mut().zip(&addresses) {
            *socket = address.socket;
        }
        *known = addresses;
    }

    /// Returns an address's history of successes and failures, or `None` if the host name has only one
    /// address.
    pub fn get(&self, socket: SocketAddr) -> Option<Arc<Address>> {
        lock(&self.0).iter().find(|address| address.socket == socket).cloned()
    }

    pub(crate) fn has_recent_failure(&self) -> bool {
        let has_failed =
            |it: &Arc<Address>| lock(&it.history).recent_failure(clock::instant()).is_some();
        lock(&self.0).iter().any(has_failed)
    }
}

impl Address {
    pub(super) fn begin_handshake(&self) {
        let now = clock::instant();
        let handshakes = &mut lock(&self.history).handshakes;
        *handshakes = Some((handshakes.map_or(now, |(first, _)| first), now));
    }

    pub(super) fn end_handshake(&self) {
        lock(&self.history).handshakes = None;
    }

    pub(crate) fn has_failed_since(&self, time: Instant) -> bool {
        lock(&self.history).last_failure >= Some(time)
    }
}

/// Records the outcome of one request in the history of the IP address that served it. If this value is
/// dropped before `end` is called, that counts as a failure only if the call has timed out.
#[derive(Debug)]
pub struct AddressWatch {
    address: Arc<Address>,
    request: Request,
    ticket: Ticket,
    began: Instant,
    /// `None` until `end` records the request's outcome.
    has_failed: Option<bool>,
}

impl AddressWatch {
    pub(crate) fn begin(address: Arc<Address>, request: &Request) -> Self {
        let ticket = Ticket::of(request);
        let request = request.clone();
        Self { address, request, ticket, began: clock::instant(), has_failed: None }
    }

    /// Records the request's outcome. `may_be_stale` means that the connection may already have been dead
    /// when the request was assigned to it.
    pub fn end(mut self, outcome: Result<StatusCode, &Failure>, may_be_stale: bool) {
        let mut history = lock(&self.address.history);
        let has_failed = match outcome {
            Ok(status) if matches!(status.as_u16(), 502..=504) => {
                history.last_failure.is_none_or(|at| clock::since(at) >= MIN_TIME_BETWEEN_MOVES)
            }
            Ok(_) => {
                history.last_success = Some(clock::instant());
                false
            }
            Err(Failure { kind: FailureKind::Unanswered, .. }) => !may_be_stale,
            Err(Failure { kind: FailureKind::Final, error }) => {
                error.is_transient() && error.stage() > Stage::NotSent
            }
            Err(_) => false,
        };
        self.has_failed = Some(has_failed);
    }
}

impl Drop for AddressWatch {
    fn drop(&mut self) {
        if self.has_failed.unwrap_or_else(|| self.ticket.has_timed_out(self.request.config())) {
            let mut history = lock(&self.address.history);
            // An address that has served other requests in the meantime is healthy, and keeps its
            // connections.
            if history.last_success <= Some(self.began) {
                history.last_failure = Some(clock::instant());
            }
        }
    }
}
