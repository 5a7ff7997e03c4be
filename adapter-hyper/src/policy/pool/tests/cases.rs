//! Tests of single pool decisions, for one host.

use super::*;

const HOST: HostId = 0;
const NOTHING: [&str; 0] = [];

struct Fixture {
    pool: PoolState<Fake>,
    now: Instant,
    limits: DialLimits,
}

fn http2(id: DialId, streams: usize) -> Shared {
    Shared(id, Rc::new(Cell::new(streams)))
}

impl Fixture {
    fn new(versions: Versions) -> Self {
        let mut pool = PoolState::new(2);
        pool.add_host(versions);
        let limits =
            DialLimits { connect_timeout: Duration::ZERO, free_permits: 0, may_get_calls: true };
        Self { pool, now: Instant::now(), limits }
    }

    /// Sets up one waiting call whose connection attempt is slow enough that a second attempt has started.
    /// Returns the ids of both attempts.
    fn with_spare(versions: Versions) -> (Self, [DialId; 2]) {
        let mut fixture = Self::new(versions);
        fixture.limits.free_permits = 1;
        fixture.wait(1);
        fixture.dials_after(0);
        let dials = fixture.dials_after(500).try_into().unwrap();
        (fixture, dials)
    }

    fn wait(&mut self, call: u64) -> WaiterId {
        self.pool.claim_dialer(HOST);
        self.pool.wait(HOST, Need::Any, call, call, self.now)
    }

    fn dials_after(&mut self, millis: u64) -> Vec<DialId> {
        self.now += Duration::from_millis(millis);
        self.pool
            .tick(HOST, self.limits, || Error::network("timed out"), self.now)
            .unwrap_or_default()
    }

    /// Completes a connection attempt with an HTTP/1 connection that is numbered `id`.
    fn connect_http1(&mut self, dial: DialId, id: u64) {
        self.pool.connected(HOST, dial, Connection::Http1(id), self.now);
    }

    fn connect_http2(&mut self, dial: DialId, connection: &Shared) {
        self.pool.connected(HOST, dial, Connection::Http2(connection.clone()), self.now);
        self.pool.settled(HOST, dial, Some(connection.1.get()), self.now);
    }

    /// Opens a connection for one call.
    fn open_http2(&mut self, id: u64) -> Shared {
        self.wait(id);
        let dial = self.dials_after(0)[0];
        let connection = http2(id, 1);
        self.connect_http2(dial, &connection);
        self.actions();
        connection
    }

    fn release(&mut self, connection: &Shared) {
        self.pool.release(HOST, connection, self.now);
    }

    fn offer(&mut self, id: u64) {
        self.pool.offer(HOST, id, false, self.now);
    }

    fn fail(&mut self, dial: DialId) {
        self.pool.failed(HOST, dial, &Error::network("refused"));
    }

    fn take(&mut self, need: Need) -> Option<u64> {
        self.pool.take(HOST, need).map(|(connection, _)| id_of(&connection))
    }

    fn actions(&mut self) -> Vec<String> {
        let describe = |action| match action {
            Action::Grant(call, connection) => format!("call {call} gets {}", id_of(&connection)),
            Action::Fail(call, _) => format!("call {call} fails"),
            Action::Close(connection) => format!("close {}", id_of(&connection)),
        };
        self.pool.take_actions().into_iter().flatten().map(describe).collect()
    }
}

#[test]
fn the_connection_that_has_been_idle_longest_is_closed_first() {
    let mut fixture = Fixture::new(Versions::Http1);
    let other = fixture.pool.add_host(Versions::Http1);
    fixture.offer(10);
    fixture.pool.offer(other, 11, false, fixture.now);
    // Reuse connection 10, so that 11 becomes the one that has been idle longest.
    assert_eq!(fixture.take(Need::Any), Some(10));
    fixture.offer(10);
    assert_eq!(fixture.actions(), NOTHING);
    fixture.offer(12);
    assert_eq!(fixture.actions(), ["close 11"]);
    assert_eq!([HOST, other].map(|host| fixture.pool.idle_count(host)), [2, 0]);
}

#[test]
fn no_connection_stays_idle_while_a_dial_waits_for_a_socket() {
    let mut fixture = Fixture::new(Versions::Http1);
    fixture.offer(10);
    fixture.pool.begin_starving();
    fixture.offer(11);
    assert_eq!(fixture.actions(), ["close 10", "close 11"]);
    fixture.pool.end_starving();
    fixture.offer(12);
    assert_eq!(fixture.actions(), NOTHING);
}

#[test]
fn after_a_dead_connection_a_call_reuses_only_idle_http2_connections() {
    let mut fixture = Fixture::new(Versions::Negotiate);
    let connection = fixture.open_http2(11);
    fixture.release(&connection);
    fixture.offer(12);
    assert_eq!([Need::New, Need::New].map(|need| fixture.take(need)), [Some(11), None]);
}

#[test]
fn a_host_that_asks_for_http1_loses_its_http2_connections() {
    let mut fixture = Fixture::new(Versions::Negotiate);
    let [idle, busy] = [11, 12].map(|id| fixture.open_http2(id));
    fixture.release(&idle);
    fixture.pool.use_http1_only(HOST);
    assert_eq!(fixture.actions(), ["close 11"]);
    fixture.release(&busy);
    assert_eq!(fixture.actions(), ["close 12"]);
}

#[test]
fn a_connection_whose_window_has_grown_is_kept_only_as_the_last() {
    let mut fixture = Fixture::new(Versions::Http2);
    let [first, last] = [10, 15].map(|id| fixture.open_http2(id));
    fixture.release(&first);
    fixture.release(&last);
    assert_eq!(fixture.actions(), ["close 10"]);
}

#[test]
fn a_connection_that_takes_no_more_streams_closes_after_its_last_stream() {
    let mut fixture = Fixture::new(Versions::Http2);
    let connection = fixture.open_http2(11);
    connection.1.set(0);
    fixture.release(&connection);
    assert_eq!(fixture.actions(), ["close 11"]);
}

#[test]
fn the_servers_limit_on_streams_decides_how_many_dials_a_burst_gets() {
    let mut fixture = Fixture::new(Versions::Http2);
    for call in 1..=6 {
        fixture.wait(call);
    }
    let [dial] = fixture.dials_after(0).try_into().unwrap();
    fixture.connect_http2(dial, &http2(11, 2));
    assert_eq!(fixture.actions(), ["call 1 gets 11", "call 2 gets 11"]);
    assert_eq!(fixture.dials_after(0).len(), 2);
}

#[test]
fn a_dial_outlasts_its_call_by_thirty_seconds_unless_no_call_can_come() {
    for (may_get_calls, millis, dials) in [(true, 29_999, 1), (true, 30_000, 0), (false, 0, 0)] {
        let mut fixture = Fixture::new(Versions::Http1);
        let waiter = fixture.wait(1);
        fixture.dials_after(0);
        fixture.pool.leave(HOST, waiter);
        fixture.limits.may_get_calls = may_get_calls;
        assert_eq!(fixture.dials_after(millis).len(), dials, "after {millis} ms");
    }
}

#[test]
fn a_connection_that_is_too_late_for_its_call_is_kept_only_in_a_burst_of_http1() {
    let mut fixture = Fixture::new(Versions::Http1);
    for call in 1..=3 {
        fixture.wait(call);
    }
    let dials = fixture.dials_after(0);
    fixture.connect_http1(dials[0], 10);
    fixture.offer(10);
    fixture.offer(10);
    fixture.connect_http1(dials[1], 11);
    assert_eq!(fixture.actions(), ["call 1 gets 10", "call 2 gets 10", "call 3 gets 10"]);
    assert_eq!((fixture.take(Need::Any), fixture.dials_after(0)), (Some(11), vec![dials[2]]));
}

#[test]
fn the_dials_of_http2_end_once_a_connection_has_served_every_call() {
    let mut fixture = Fixture::new(Versions::Http2);
    for call in 1..=5 {
        fixture.wait(call);
    }
    let first = fixture.dials_after(0)[0];
    fixture.connect_http2(first, &http2(11, 2));
    let [second, _third] = fixture.dials_after(0).try_into().unwrap();
    fixture.connect_http2(second, &http2(12, 3));
    assert!(fixture.dials_after(0).is_empty());
}

/// A connection attempt that is cancelled in the middle of a poll can still deliver a connection.
#[test]
fn an_overtaken_dial_that_connects_late_is_closed() {
    let (mut fixture, [slow, spare]) = Fixture::with_spare(Versions::Http1);
    fixture.connect_http1(spare, 11);
    fixture.connect_http1(slow, 10);
    assert_eq!(fixture.actions(), ["call 1 gets 11", "close 10"]);
}

#[test]
fn a_dial_that_a_much_later_one_has_overtaken_is_replaced() {
    let (mut fixture, [slow, spare]) = Fixture::with_spare(Versions::Http1);
    fixture.wait(2);
    fixture.wait(3);
    let newest = fixture.dials_after(0)[2];
    fixture.connect_http1(spare, 11);
    let dials = fixture.dials_after(0);
    assert!(!dials.contains(&slow) && dials.contains(&newest), "{dials:?}");
}

#[test]
fn a_failed_hedge_is_ignored_while_an_older_dial_is_running() {
    let (mut fixture, [slow, spare]) = Fixture::with_spare(Versions::Http1);
    fixture.fail(spare);
    assert_eq!(fixture.actions(), NOTHING);
    fixture.fail(slow);
    assert_eq!(fixture.actions(), ["call 1 fails"]);
}

#[test]
fn a_failed_dial_fails_as_many_of_the_calls_before_it_as_it_would_have_served() {
    for (versions, failed) in [
        (Versions::Http1, &["call 1 fails"][..]),
        (Versions::Http2, &["call 1 fails", "call 2 fails"]),
    ] {
        let mut fixture = Fixture::new(versions);
        fixture.wait(1);
        fixture.wait(2);
        let dial = *fixture.dials_after(0).last().unwrap();
        fixture.wait(3);
        fixture.fail(dial);
        assert_eq!(fixture.actions(), failed);
    }
}

#[test]
fn a_dialer_that_is_dropped_fails_every_call() {
    let mut fixture = Fixture::new(Versions::Http1);
    fixture.wait(1);
    fixture.pool.abandon_dials(HOST, || Error::network("dropped"));
    assert_eq!(fixture.actions(), ["call 1 fails"]);
    assert!(fixture.pool.claim_dialer(HOST));
}
