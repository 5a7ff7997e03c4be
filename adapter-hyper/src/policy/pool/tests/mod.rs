//! Tests of the pool's state machine, with fake connections and calls.

mod cases;
mod random;

use std::cell::Cell;
use std::rc::Rc;
use std::time::Duration;

use super::*;

struct Fake;

impl DriverTypes for Fake {
    type Http1 = DialId;
    type Http2 = Shared;
    /// A fake call is identified by a sequence number that orders calls by start time.
    type Sender = u64;
}

/// A fake HTTP/2 connection: the id of the connection attempt that opened it, and how many streams it allows.
#[derive(Clone)]
struct Shared(DialId, Rc<Cell<usize>>);

impl Multiplexed for Shared {
    fn is(&self, other: &Self) -> bool {
        self.0 == other.0
    }
    fn has_room(&self, streams: usize) -> bool {
        streams < self.1.get()
    }
    fn has_grown_window(&self) -> bool {
        self.0.is_multiple_of(5)
    }
}

fn id_of(connection: &Connection<Fake>) -> DialId {
    match connection {
        Connection::Http1(id) | Connection::Http2(Shared(id, _)) => *id,
    }
}
