//! The plan of a simulation run: the settings, calls and failures that are generated from the seed.

use std::fmt;
use std::net::SocketAddr;
use std::ops::Range;
use std::time::Duration;

use crate::world::{below, millis, one_in, one_of};

pub const USERS: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Protocol {
    Http1,
    Http2,
    Http3,
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub protocol: Protocol,
    pub hosts: usize,
    pub max_per_host: usize,
    pub max_sockets: Option<usize>,
    pub latency: Duration,
    /// The minimum interval between two requests of a client.
    pub rate_limit: Option<Duration>,
    pub failures: Failures,
    pub shutdown: Option<Shutdown>,
    pub service: Option<Service>,
    pub batches: Vec<Polling>,
    pub calls: Vec<Call>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Failures {
    pub stalls: bool,
    /// Enables resets, truncated bodies and 503s. These are the only injected failures that may fail a call.
    pub losses: bool,
    /// After this many requests a connection gets GOAWAY, or `Connection: close`.
    pub requests_per_connection: Option<usize>,
    /// Each user's first token is rejected after this many requests.
    pub token_uses: Option<usize>,
    pub rotates_cookies: bool,
}

/// Settings for a run in which the hosts are replicas of one service. All calls use host 0's clients.
#[derive(Clone, Copy, Debug)]
pub struct Service {
    pub is_balanced: bool,
    /// Zero means no hedging.
    pub hedge_after: Duration,
    /// The index of a host that accepts no connections.
    pub down: Option<usize>,
    /// When the last host replaces host 0 in the replica set.
    pub replaced_at: Duration,
}

/// The shutdown of one client. The other clients share its adapter, and keep running.
#[derive(Clone, Copy, Debug)]
pub struct Shutdown {
    pub host: usize,
    pub user: usize,
    pub at: Duration,
    pub grace: Duration,
}

/// How the task that owns a batch of calls polls them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Polling {
    Always,
    /// After each call finishes, the task stops polling for up to this long.
    Pausing(Duration),
    /// The task stops polling at this time, and resumes some time after all other batches have ended.
    StoppingAt(Duration),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    Post,
    Get,
    /// A GET that other calls also make, and whose response must not be cached.
    Shared,
    Cached,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Stop {
    Timeout,
    TotalTimeout,
    StallTimeout,
    Token,
    Tag,
    Signal,
    Drop,
}

#[derive(Clone)]
pub struct Call {
    pub id: usize,
    pub batch: usize,
    pub user: usize,
    pub host: usize,
    pub kind: Kind,
    pub start: Duration,
    /// How the call is stopped, and how long after it began.
    pub stop: Option<(Stop, Duration)>,
}

impl Call {
    pub fn path(&self) -> String {
        match self.kind {
            Kind::Post | Kind::Get => format!("/call/{}", self.id),
            Kind::Shared => "/shared".to_owned(),
            Kind::Cached => "/cached".to_owned(),
        }
    }
}

impl fmt::Debug for Call {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { id, batch, user, host, kind, start, stop } = self;
        write!(
            f,
            "call {id}: {kind:?} of user {user} to host {host}, in batch {batch} at {start:?}, {stop:?}"
        )
    }
}

pub fn address(host: usize) -> SocketAddr {
    ([10, 0, 0, host as u8 + 1], 443).into()
}

fn sometimes<T>(count: usize, draw: impl FnOnce() -> T) -> Option<T> {
    one_in(count).then(draw)
}

impl Plan {
    pub fn url(&self, host: usize) -> String {
        let scheme = if self.protocol == Protocol::Http3 { "https" } else { "http" };
        format!("{scheme}://{}", address(host))
    }

    pub fn shutdown_of(&self, call: &Call) -> Option<Shutdown> {
        self.shutdown.filter(|it| it.host == call.host && it.user == call.user)
    }

    /// A plan with one host, a limit of one concurrent request, and no injected failures.
    pub fn calm(seed: u64) -> Self {
        Self {
            protocol: [Protocol::Http1, Protocol::Http2, Protocol::Http3][(seed % 3) as usize],
            hosts: 1,
            max_per_host: 1,
            max_sockets: None,
            latency: millis(1..20),
            rate_limit: None,
            failures: Failures::default(),
            shutdown: None,
            service: None,
            batches: vec![Polling::Always],
            calls: Vec::new(),
        }
    }

    pub fn draw(seed: u64) -> Self {
        let calm = Self::calm(seed);
        match below(12) {
            0 => calm.with_burst(),
            1..=3 => calm.with_anything().with_replicas(),
            _ => calm.with_anything(),
        }
    }

    /// The hosts in the replica set, before and after `replaced_at`.
    pub fn members(&self) -> [Range<usize>; 2] {
        [0..self.hosts - 1, 1..self.hosts]
    }

    /// The index of the service whose accounts and resources `host` serves. All replicas share service 0.
    pub fn service_of(&self, host: usize) -> usize {
        if self.service.is_some() { 0 } else { host }
    }

    fn with_replicas(mut self) -> Self {
        self.hosts = 4;
        self.calls.iter_mut().for_each(|call| call.host = 0);
        self.shutdown = self.shutdown.map(|shutdown| Shutdown { host: 0, ..shutdown });
        self.service = Some(Service {
            is_balanced: one_in(2),
            hedge_after: sometimes(2, || millis(1..200)).unwrap_or_default(),
            down: sometimes(2, || below(4)),
            replaced_at: millis(0..one_of(&[300, 3000])),
        });
        self
    }

    /// Replaces the calls with a burst of far more requests than one connection accepts.
    fn with_burst(self) -> Self {
        let post = |id| Call {
            id,
            batch: 0,
            user: id % USERS,
            host: 0,
            kind: Kind::Post,
            start: Duration::ZERO,
            stop: None,
        };
        let failures = Failures { requests_per_connection: Some(1 + below(3)), ..self.failures };
        Self { max_per_host: 256, failures, calls: (0..100).map(post).collect(), ..self }
    }

    fn with_anything(self) -> Self {
        let protocol = self.protocol;
        let hosts = one_of(&[1, 1, 2, 4]);
        let polling = |_| match below(4) {
            0 => Polling::Pausing(millis(1..one_of(&[3000, 3000, 40_000]))),
            1 => Polling::StoppingAt(millis(0..400)),
            _ => Polling::Always,
        };
        let batches: Vec<_> = (0..=below(3)).map(polling).collect();
        let spread = one_of(&[1, 1, 300, 3000]);
        let stops = [
            Stop::Timeout,
            Stop::Timeout,
            Stop::TotalTimeout,
            Stop::StallTimeout,
            Stop::Token,
            Stop::Tag,
            Stop::Signal,
            Stop::Drop,
        ];
        let call = |id| Call {
            id,
            batch: below(batches.len()),
            user: below(USERS),
            host: below(hosts),
            kind: one_of(&[Kind::Post, Kind::Post, Kind::Get, Kind::Shared, Kind::Cached]),
            start: millis(0..spread),
            stop: sometimes(4, || (one_of(&stops), millis(1..one_of(&[100, 2000])))),
        };
        let calls = (0..one_of(&[5, 20, 40, 80])).map(call).collect();
        let failures = Failures {
            stalls: one_in(4),
            losses: one_in(4),
            requests_per_connection: sometimes(3, || 1 + below(5)),
            token_uses: sometimes(2, || below(8)),
            rotates_cookies: one_in(2),
        };
        // QUIC needs only one socket, and a caller that stops polling holds on to its sockets.
        let may_lack_sockets = cfg!(unix)
            && protocol != Protocol::Http3
            && batches.iter().all(|it| *it == Polling::Always);
        Self {
            protocol,
            hosts,
            max_per_host: one_of(&[1, 1, 2, 8, 256]),
            max_sockets: sometimes(2, || 3 + below(6)).filter(|_| may_lack_sockets),
            latency: self.latency,
            rate_limit: sometimes(3, || millis(1..100)),
            failures,
            shutdown: sometimes(4, || Shutdown {
                host: below(hosts),
                user: below(USERS),
                at: millis(0..spread + 200),
                grace: millis(0..one_of(&[1, 200, 5000])),
            }),
            service: None,
            batches,
            calls,
        }
    }
}
