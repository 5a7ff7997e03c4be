//! A property test: applies random events to the pool through a model of its I/O code, and checks the pool's
//! invariants after each one.

use std::collections::BTreeSet;

use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::{Config, RngSeed};

use super::*;

const HOSTS: [Versions; 3] = [Versions::Http1, Versions::Negotiate, Versions::Http2];
const MAX_IDLE: usize = 2;
const CONNECT_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, Debug)]
enum Event {
    Arrive(Need),
    Leave,
    Connect,
    Settle(usize),
    FailDial,
    Finish { keeps_connection: bool },
    GoAway,
    Http1Only,
    Starve(bool),
    Wait(u64),
}

fn event() -> impl Strategy<Value = Event> {
    prop_oneof![
        8 => prop::sample::select(&[Need::Any, Need::Probed, Need::New][..]).prop_map(Event::Arrive),
        1 => Just(Event::Leave),
        6 => Just(Event::Connect),
        3 => (1..5_usize).prop_map(Event::Settle),
        1 => Just(Event::FailDial),
        8 => prop::bool::weighted(0.8).prop_map(|keeps_connection| Event::Finish { keeps_connection }),
        1 => Just(Event::GoAway),
        1 => Just(Event::Http1Only),
        1 => prop::bool::weighted(0.3).prop_map(Event::Starve),
        2 => prop::sample::select(&[10, 600, 2500, 20_000][..]).prop_map(Event::Wait),
    ]
}

#[derive(Default)]
struct HostModel {
    /// The waiting calls, keyed by a sequence number that orders calls by start time.
    waiting: BTreeMap<u64, (WaiterId, Need, Instant)>,
    busy: Vec<Connection<Fake>>,
    /// The connection attempts that the pool wants running, or `None` if the host has no `Dialer` task.
    dials: Option<Vec<DialId>>,
    unsettled: BTreeMap<DialId, Shared>,
}

struct Model {
    pool: PoolState<Fake>,
    hosts: [HostModel; 3],
    open: BTreeSet<DialId>,
    calls: u64,
    now: Instant,
}

fn pick<T: Clone>(items: impl IntoIterator<Item = T>, index: Index) -> Option<T> {
    let items = Vec::from_iter(items);
    (!items.is_empty()).then(|| index.get(&items).clone())
}

impl Model {
    fn new() -> Self {
        let mut pool = PoolState::new(MAX_IDLE);
        for versions in HOSTS {
            pool.add_host(versions);
        }
        Self {
            pool,
            hosts: Default::default(),
            open: BTreeSet::new(),
            calls: 0,
            now: Instant::now(),
        }
    }

    fn connecting(&self, host: HostId) -> Vec<DialId> {
        let model = &self.hosts[host];
        model
            .dials
            .iter()
            .flatten()
            .copied()
            .filter(|id| !model.unsettled.contains_key(id))
            .collect()
    }

    fn connect(&mut self, host: HostId, dial: DialId) {
        let mut connection = Connection::Http1(dial);
        if self.pool.versions(host) != Versions::Http1 {
            let shared = Shared(dial, Rc::new(Cell::new(1)));
            self.hosts[host].unsettled.insert(dial, shared.clone());
            connection = Connection::Http2(shared);
        }
        assert!(self.open.insert(dial), "a dial ran twice");
        self.pool.connected(host, dial, connection, self.now);
    }

    fn settle(&mut self, host: HostId, capacity: usize) {
        if let Some((dial, shared)) = self.hosts[host].unsettled.pop_first() {
            shared.1.set(capacity);
            self.pool.settled(host, dial, Some(capacity), self.now);
        }
    }

    fn arrive(&mut self, host: HostId, need: Need, rank: u64) {
        let model = &mut self.hosts[host];
        if let Some((connection, _)) = self.pool.take(host, need) {
            assert!(need != Need::New || matches!(connection, Connection::Http2(_)));
            return model.busy.push(connection);
        }
        self.calls += 1;
        let order = rank << 32 | self.calls;
        let id = self.pool.wait(host, need, order, order, self.now);
        model.waiting.insert(order, (id, need, self.now));
        assert_eq!(self.pool.claim_dialer(host), model.dials.is_none());
        model.dials.get_or_insert_default();
    }

    fn apply(&mut self, host: HostId, event: &Event, index: Index) {
        let now = self.now;
        let dial = pick(self.connecting(host), index);
        let model = &mut self.hosts[host];
        match *event {
            // Calls can reach the pool in a different order from the one in which they began.
            Event::Arrive(need) => self.arrive(host, need, index.index(8) as u64),
            Event::Leave => {
                if let Some(order) = pick(model.waiting.keys().copied(), index) {
                    let (id, ..) = model.waiting.remove(&order).unwrap();
                    assert_eq!(self.pool.leave(host, id), Some(order));
                }
            }
            Event::Connect => dial.into_iter().for_each(|dial| self.connect(host, dial)),
            Event::Settle(capacity) => self.settle(host, capacity),
            Event::FailDial => {
                dial.into_iter()
                    .for_each(|dial| self.pool.failed(host, dial, &Error::network("refused")));
            }
            Event::Finish { keeps_connection } => {
                match pick(0..model.busy.len(), index).map(|place| model.busy.remove(place)) {
                    Some(Connection::Http1(id)) if keeps_connection => {
                        self.pool.offer(host, id, false, now)
                    }
                    Some(Connection::Http1(id)) => assert!(self.open.remove(&id)),
                    Some(Connection::Http2(shared)) => self.pool.release(host, &shared, now),
                    None => {}
                }
            }
            Event::GoAway => {
                if let Some(Connection::Http2(shared)) = pick(&model.busy, index) {
                    shared.1.set(0);
                }
            }
            Event::Http1Only if HOSTS[host] == Versions::Negotiate => {
                self.pool.use_http1_only(host)
            }
            Event::Starve(true) if !self.pool.is_starved() => self.pool.begin_starving(),
            Event::Starve(false) if self.pool.is_starved() => self.pool.end_starving(),
            Event::Wait(millis) => self.now += Duration::from_millis(millis),
            Event::Http1Only | Event::Starve(_) => {}
        }
        self.run_actions(host);
    }

    fn tick(&mut self, host: HostId) {
        if self.hosts[host].dials.is_some() {
            let limits = DialLimits {
                connect_timeout: CONNECT_TIMEOUT,
                free_permits: 2,
                may_get_calls: true,
            };
            self.hosts[host].dials =
                self.pool.tick(host, limits, || Error::network("timed out"), self.now);
            self.run_actions(host);
        }
    }

    fn run_actions(&mut self, host: HostId) {
        let model = &mut self.hosts[host];
        for action in self.pool.take_actions().into_iter().flatten() {
            match action {
                Action::Grant(order, connection) => {
                    model
                        .waiting
                        .remove(&order)
                        .expect("a call was served twice, or after it left");
                    let mut ahead = model.waiting.range(..order);
                    assert!(
                        ahead.all(|(_, (_, need, _))| *need == Need::New),
                        "a call was overtaken"
                    );
                    model.busy.push(connection);
                }
                Action::Fail(order, _) => assert!(model.waiting.remove(&order).is_some()),
                Action::Close(connection) => assert!(self.open.remove(&id_of(&connection))),
            }
        }
    }

    fn check(&self) {
        let mut held = Vec::new();
        for (host, model) in self.hosts.iter().enumerate() {
            let state = &self.pool.hosts[host];
            held.extend(state.idle.iter().map(|idle| id_of(&idle.connection)));
            held.extend(
                model.busy.iter().filter(|it| matches!(it, Connection::Http1(_))).map(id_of),
            );
            for (shared, streams) in &state.shared {
                held.push(shared.0);
                assert_eq!(*streams, model.busy.iter().filter(|it| id_of(it) == shared.0).count());
            }
            let has_idle_http1 =
                state.idle.iter().any(|idle| matches!(idle.connection, Connection::Http1(_)));
            for (_, need, since) in model.waiting.values() {
                assert!(
                    *need == Need::New || !has_idle_http1,
                    "a call waits beside an idle connection"
                );
                assert!(
                    model.dials.as_ref().is_some_and(|dials| !dials.is_empty()),
                    "a call has no dial"
                );
                assert!(self.now - *since < CONNECT_TIMEOUT);
            }
        }
        held.sort_unstable();
        assert_eq!(
            held,
            Vec::from_iter(self.open.iter().copied()),
            "each open connection has one owner"
        );
        let idle: usize = self.pool.hosts.iter().map(|(_, host)| host.idle.len()).sum();
        assert_eq!(idle, self.pool.idle_count);
        assert!(idle <= if self.pool.is_starved() { 0 } else { MAX_IDLE });
    }

    /// Checks that, from any state, every call gets a connection once connection attempts succeed, and that
    /// the pool then holds nothing.
    fn drain(&mut self, host: HostId, index: Index) {
        for _ in 0..1000 {
            self.apply(host, &Event::Settle(2), index);
            self.tick(host);
            self.apply(host, &Event::Connect, index);
            self.apply(host, &Event::Finish { keeps_connection: true }, index);
            self.tick(host);
            let model = &self.hosts[host];
            if model.dials.is_none() && model.busy.is_empty() {
                assert!(model.waiting.is_empty());
                self.pool.remove_host(host);
                return self.run_actions(host);
            }
        }
        panic!("the host never comes to rest");
    }
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn the_pool_invariants_hold_under_random_events(
        events in prop::collection::vec((0..HOSTS.len(), event(), any::<Index>()), 1..200),
    ) {
        let mut model = Model::new();
        for (host, event, index) in &events {
            model.apply(*host, event, *index);
            (0..HOSTS.len()).for_each(|host| model.tick(host));
            model.check();
        }
        (0..HOSTS.len()).for_each(|host| model.drain(host, events[0].2));
        assert!(model.open.is_empty() && model.pool.by_oldest_idle.is_empty());
    }
}
