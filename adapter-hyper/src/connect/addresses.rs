//! Which of a name's addresses to avoid: those that stall in a handshake, and those that fail requests.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use axios_core::__private::{Ticket, clock, lock};
use axios_core::{Request, Stage};
use http::StatusCode;

use crate::policy::resend::{Failure, FailureKind};

/// How long a handshake may take before the other addresses are preferred.
const MAX_HANDSHAKE_TIME: Duration = Duration::from_millis(250);
/// How long after a failure the other addresses are preferred.
const AVOID_TIME: Duration = Duration::from_secs(120);
/// An overloaded service may answer 503 on every address, and must not get a new connection for each request.
const MIN_TIME_BETWEEN_MOVES: Duration = Duration::from_secs(5);

/// A name's addresses as they were last looked up. It is empty unless there were several.
#[derive(Debug, Default)]
pub struct Addresses(Mutex<Vec<Arc<Address>>>);

/// One of several addresses of a name.
#[derive(Debug)]
pub struct Address {
    socket: SocketAddr,
    history: Mutex<History>,
}

#[derive(Clone, Copy, Debug, Default)]
struct History {
    /// When the first and the last handshake began, of those since one last finished.
    handshakes: Option<(Instant, Instant)>,
    last_failure: Option<Instant>,
    last_success: Option<Instant>,
}

impl History {
    /// When the address last let a request or a handshake down, if it is still to be avoided.
    fn avoided_since(&self, now: Instant) -> Option<Instant> {
        let stalled = self.handshakes.filter(|(first, _)| now - *first > MAX_HANDSHAKE_TIME);
        stalled.map(|(_, last)| last).max(self.recent_failure(now))
    }

    fn recent_failure(&self, now: Instant) -> Option<Instant> {
        self.last_failure.filter(|&at| Some(at) >= self.last_success && now - at < AVOID_TIME)
    }
}

impl Addresses {
    /// Moves the addresses to avoid to the end, the latest to fail last. Forgets those that the name no
    /// longer has.
    pub fn sort(&self, sockets: &mut [SocketAddr]) {
        let mut known = lock(&self.0);
        if sockets.len() < 2 {
            return known.clear();
        }
        let keep_or_add = |&socket: &SocketAddr| {
            let kept = known.iter().find(|address| address.socket == socket).cloned();
            kept.unwrap_or_else(|| Arc::new(Address { socket, history: Mutex::default() }))
        };
        let mut addresses: Vec<_> = sockets.iter().map(keep_or_add).collect();
        let now = clock::instant();
        addresses.sort_by_cached_key(|address| lock(&address.history).avoided_since(now));
        for (socket, address) in sockets.iter_mut().zip(&addresses) {
            *socket = address.socket;
        }
        *known = addresses;
    }

    /// Returns `None` if the name has no other address.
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

/// Records on an address how one exchange went. If it is dropped first, only a timeout counts.
#[derive(Debug)]
pub struct AddressWatch {
    address: Arc<Address>,
    request: Request,
    ticket: Ticket,
    began: Instant,
    /// `None` until the exchange ends.
    has_failed: Option<bool>,
}

impl AddressWatch {
    pub(crate) fn begin(address: Arc<Address>, request: &Request) -> Self {
        let ticket = Ticket::of(request);
        let request = request.clone();
        Self { address, request, ticket, began: clock::instant(), has_failed: None }
    }

    /// `may_be_stale` says that the connection may have died before the request was given to it.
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
            // An address that served other requests meanwhile is sound, and keeps its connections.
            if history.last_success <= Some(self.began) {
                history.last_failure = Some(clock::instant());
            }
        }
    }
}
