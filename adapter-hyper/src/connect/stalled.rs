//! Which of a host's addresses take a connection, and then do not finish the handshake.

use std::net::SocketAddr;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use axios_core::__private::{clock, lock};

/// How long a handshake may take before the host's other addresses are preferred.
const MAX_HANDSHAKE_TIME: Duration = Duration::from_millis(250);

/// The addresses with no handshake finished since one began, and when that was. The last tried is last.
#[derive(Default)]
pub(crate) struct Stalled(Mutex<Vec<(SocketAddr, Instant)>>);

impl Stalled {
    pub(super) fn begin_handshake(&self, address: SocketAddr) {
        let mut unfinished = lock(&self.0);
        let earlier = unfinished.extract_if(.., |(other, _)| *other == address).next();
        unfinished.push(earlier.unwrap_or((address, clock::instant())));
    }

    pub(super) fn end_handshake(&self, address: SocketAddr) {
        lock(&self.0).retain(|(other, _)| *other != address);
    }

    /// Moves the stalled addresses to the end, and forgets those that the host no longer has.
    pub(super) fn put_last(&self, addresses: &mut [SocketAddr]) {
        let mut unfinished = lock(&self.0);
        unfinished.retain(|(address, _)| addresses.contains(address));
        let now = clock::instant();
        addresses.sort_by_key(|address| {
            unfinished
                .iter()
                .position(|(other, since)| other == address && now - *since > MAX_HANDSHAKE_TIME)
        });
    }
}
