//! The cache and `share()` never make a call's outcome worse. Each plan runs with both, with either
//! one and with neither, and every outcome is compared with what the call could have received on
//! its own.

use std::future::pending;
use std::pin::pin;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};
use std::task::{Context, Wake, Waker};

use axios::cache::{Cache, CacheMode};
use axios::layer::{Duplicates, Retry};
use axios::mock::{MockAdapter, MockReply, MockRequest};
use axios::{Client, ErrorKind, Response};
use futures::future::{Either, join, join_all, select};
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample;

use crate::cache::failing_store::{FailingStore, Failure};
use crate::rig::ms;

const END: u64 = 15_000;
/// The longest that a waiting call (a follower) takes to notice that the call it shares is no longer polled.
const NOTICE: u64 = 100;

#[derive(Clone, Debug)]
struct Plan {
    resources: [Resource; 2],
    calls: Vec<Call>,
    /// The times at which a third party changes the resources.
    changes: Vec<u64>,
    /// Each outage's start, its duration, and whether it truncates bodies instead of refusing connections.
    outages: Vec<(u64, u64, bool)>,
    store_failures: Vec<(u64, Failure)>,
}

#[derive(Clone, Copy, Debug)]
struct Resource {
    control: &'static str,
    /// The maximum age of a cached response that the resource's `Cache-Control` directives allow.
    max_age: u64,
    latency: u64,
    padding: usize,
}

#[derive(Clone, Copy, Debug)]
struct Call {
    start: u64,
    kind: Kind,
    resource: usize,
    user: u8,
    /// The timeout, as a percentage of the latency.
    timeout: u64,
    retries: u32,
    fate: Fate,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Get,
    Reload,
    Put,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Fate {
    Awaited,
    DroppedAfter(u64),
    UnpolledAfter(u64),
}

prop_compose! {
    fn resource()(
        (control, max_age) in sample::select(vec![
            ("max-age=600", 600_000),
            ("max-age=1", 1000),
            ("no-store", 0),
            ("no-cache", 0),
            ("max-age=0, stale-while-revalidate=1", 1000),
            ("max-age=0, stale-if-error=1", 1000),
        ]),
        latency in 20..400_u64,
        padding in sample::select(vec![0, 40_000]),
    ) -> Resource {
        Resource { control, max_age, latency, padding }
    }
}

prop_compose! {
    fn call()(
        start in 0..3000_u64,
        kind in prop_oneof![8 => Just(Kind::Get), 1 => Just(Kind::Reload), 1 => Just(Kind::Put)],
        resource in 0..2_usize,
        user in prop_oneof![3 => Just(0_u8), 1 => Just(1)],
        timeout in sample::select(vec![50, 140, 400, 3000]),
        retries in 0..2_u32,
        fate in prop_oneof![
            10 => Just(Fate::Awaited),
            1 => (0..300_u64).prop_map(Fate::DroppedAfter),
            1 => (0..300_u64).prop_map(Fate::UnpolledAfter),
        ],
    ) -> Call {
        Call { start, kind, resource, user, timeout, retries, fate }
    }
}

prop_compose! {
    fn plan()(
        resources in [resource(), resource()],
        calls in vec(call(), 1..40),
        changes in vec(0..3000_u64, 0..4),
        outages in vec((0..3000_u64, 1..500_u64, any::<bool>()), 0..2),
        store_failures in vec((0..3000_u64, sample::select(vec![
            Failure::None, Failure::Full, Failure::ReadOnly, Failure::Down, Failure::Cutting, Failure::Slow, Failure::Hanging,
        ])), 0..4),
    ) -> Plan {
        Plan { resources, calls, changes, outages, store_failures }
    }
}

#[derive(Default)]
struct World {
    /// For each resource, when each version was replaced.
    replaced_at: [Vec<u64>; 2],
    /// For each resource, the version created by the last successful write.
    written: [usize; 2],
    ended: usize,
    failures: Vec<String>,
}

impl World {
    fn answer(&mut self, plan: &Plan, request: &MockRequest) -> MockReply {
        let now = request.at().as_millis() as u64;
        let index: usize = request.path()[1..].parse().unwrap();
        let resource = plan.resources[index];
        let outage =
            plan.outages.iter().find(|(from, length, _)| (*from..from + length).contains(&now));
        let is_write = request.request().method() == "PUT";
        if is_write && outage.is_none() {
            self.replaced_at[index].push(now);
        }
        let version = self.replaced_at[index].len();
        let tag = format!("\"{version}\"");
        let user = request.header("authorization").unwrap();
        let body = format!("{user};{version};{}", " ".repeat(resource.padding));
        let reply = match outage {
            Some((.., true)) if !is_write => MockReply::new(200).body(body).cut(),
            Some(_) => return MockReply::new(503).delay(ms(resource.latency)),
            None if request.header("if-none-match") == Some(&tag) => MockReply::new(304),
            None => MockReply::new(200).body(body),
        };
        reply
            .header("cache-control", resource.control)
            .header("etag", tag)
            .delay(ms(resource.latency))
    }
}

struct Play<'a> {
    plan: &'a Plan,
    caches: bool,
    shares: bool,
    world: Arc<Mutex<World>>,
    mock: MockAdapter,
    api: Client,
}

impl Play<'_> {
    fn now(&self) -> u64 {
        self.mock.clock().elapsed().as_millis() as u64
    }

    async fn call(&self, call: Call) {
        self.mock.clock().sleep(ms(call.start)).await;
        let written = self.world.lock().unwrap().written[call.resource];
        let request = match call.kind {
            Kind::Get => self.api.get(call.resource.to_string()),
            Kind::Reload => self.api.get(call.resource.to_string()).extension(CacheMode::Reload),
            Kind::Put => self.api.put(call.resource.to_string()).duplicates(None),
        };
        let request = request.bearer_auth(call.user.to_string()).timeout(ms(self.timeout(&call)));
        // A zero retry delay keeps backoff jitter out of the timings.
        let sending = request.retry(Retry::new(call.retries).delay(ms(0))).send();
        let patience = match call.fate {
            Fate::Awaited => END,
            Fate::DroppedAfter(time) | Fate::UnpolledAfter(time) => time,
        };
        let waiting = pin!(self.mock.clock().sleep(ms(patience)));
        let (failure, unfinished) = match select(sending, waiting).await {
            Either::Left((outcome, _)) => (self.judge(&call, written, outcome), None),
            Either::Right((_, rest)) => {
                ((call.fate == Fate::Awaited).then_some("never ended"), Some(rest))
            }
        };
        self.world
            .lock()
            .unwrap()
            .failures
            .extend(failure.map(|failure| format!("{call:?} {failure}")));
        self.world.lock().unwrap().ended += 1;
        if matches!(call.fate, Fate::UnpolledAfter(_)) {
            pending::<()>().await;
        }
        drop(unfinished);
    }

    fn timeout(&self, call: &Call) -> u64 {
        self.plan.resources[call.resource].latency * call.timeout / 100
    }

    fn judge(
        &self,
        call: &Call,
        written: usize,
        outcome: axios::Result<Response>,
    ) -> Option<&'static str> {
        if self.now() > call.start + self.timeout(call) {
            return Some("ended after its timeout");
        }
        let meets_outage = self
            .plan
            .outages
            .iter()
            .any(|(from, length, _)| *from <= self.now() && call.start < from + length);
        match outcome {
            Ok(response) => self.check_response(call, written, response.text()),
            Err(_) if meets_outage => None,
            Err(error) if error.kind() != ErrorKind::Timeout => {
                Some("failed with a server that works")
            }
            Err(_) => (self.timeout(call) > self.time_needed(call)).then_some("timed out"),
        }
    }

    fn check_response(&self, call: &Call, written: usize, body: &str) -> Option<&'static str> {
        let resource = self.plan.resources[call.resource];
        let [user, version, padding] = body.split(';').collect::<Vec<_>>()[..] else {
            return Some("got junk");
        };
        let version: usize = version.parse().unwrap();
        let mut world = self.world.lock().unwrap();
        if call.kind == Kind::Put {
            world.written[call.resource] = world.written[call.resource].max(version);
        }
        let stored_for = if self.caches && call.kind == Kind::Get { resource.max_age } else { 0 };
        // A shared response may come from a call that began earlier, and was then slow to store it.
        let shared_for = if self.shares { self.timeout_of_longest(call) } else { 0 };
        let replaced_at = world.replaced_at[call.resource].get(version);
        if user != format!("Bearer {}", call.user) {
            Some("got another's answer")
        } else if padding.len() != resource.padding {
            Some("got a part of an answer")
        } else if version < written {
            Some("missed a write")
        } else if replaced_at.is_some_and(|time| time + stored_for + shared_for < call.start) {
            Some("got an answer that is too old")
        } else {
            None
        }
    }

    /// Twice the longest time needed by any call for the same resource that began no later than `call`.
    fn timeout_of_longest(&self, call: &Call) -> u64 {
        let earlier = self
            .plan
            .calls
            .iter()
            .filter(|other| other.resource == call.resource && other.start <= call.start);
        earlier.map(|other| self.time_needed(other)).max().unwrap_or_default() * 2
    }

    /// The time that a call may take: the latency plus the allowed waits.
    fn time_needed(&self, call: &Call) -> u64 {
        let mut needed = self.plan.resources[call.resource].latency + 1;
        let is_store_slow = self
            .plan
            .store_failures
            .iter()
            .any(|(_, failure)| matches!(failure, Failure::Slow | Failure::Hanging));
        if self.caches {
            needed = if is_store_slow { needed * 3 } else { needed * 4 / 3 };
        }
        let may_leave = |other: &&Call| {
            let is_near = other.resource == call.resource
                && other.start.abs_diff(call.start) < 4 * (needed + NOTICE);
            is_near && (other.fate != Fate::Awaited || other.timeout < 3000)
        };
        let leaders = self.plan.calls.iter().filter(may_leave).count().min(3) as u64;
        if self.shares && call.kind != Kind::Put {
            needed += (leaders + self.plan.outages.len() as u64) * (2 * needed + NOTICE);
        }
        needed
    }
}

struct Woken(AtomicBool);

impl Wake for Woken {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
    }
}

fn failures(plan: &Plan, caches: bool, shares: bool) -> Vec<String> {
    let world = Arc::<Mutex<World>>::default();
    let mock = MockAdapter::new();
    let (served, rules) = (world.clone(), plan.clone());
    mock.on_any("*").reply_with(move |it| served.lock().unwrap().answer(&rules, it));
    let store = FailingStore::on(mock.clock().clone());
    let mut api = axios::builder().adapter(mock.clone()).base_url("https://api.test");
    if caches {
        api = api.hop_layer(Cache::new(store.clone()));
    }
    let api = api.duplicates(shares.then(Duplicates::share)).build().unwrap();
    let play = Play { plan, caches, shares, world, mock, api };

    let clock = play.mock.clock();
    let changes = plan.changes.iter().map(async |&time| {
        clock.sleep(ms(time)).await;
        play.world.lock().unwrap().replaced_at.iter_mut().for_each(|times| times.push(time));
    });
    let store_failures = plan.store_failures.iter().map(async |&(time, failure)| {
        clock.sleep(ms(time)).await;
        store.set(failure);
    });
    let calls = plan.calls.iter().map(|&call| play.call(call));
    let calls = calls.collect::<FuturesUnordered<_>>().count();
    let mut events = pin!(join(calls, join(join_all(changes), join_all(store_failures))).fuse());
    // An auto-advancing clock would wait in real time for each call that is no longer polled.
    clock.pause();
    let is_woken = Arc::new(Woken(true.into()));
    let waker = Waker::from(is_woken.clone());
    while play.world.lock().unwrap().ended < plan.calls.len() {
        while is_woken.0.swap(false, SeqCst) {
            let _ = events.poll_unpin(&mut Context::from_waker(&waker));
        }
        clock.advance(ms(1));
    }
    std::mem::take(&mut play.world.lock().unwrap().failures)
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: std::env::var("SHARING_PLANS").map_or(60, |count| count.parse().unwrap()),
        rng_seed: proptest::test_runner::RngSeed::Fixed(7),
        failure_persistence: None,
        max_shrink_time: 15_000,
        ..Default::default()
    })]

    #[test]
    fn no_call_is_worse_off_than_alone(plan in plan()) {
        for (caches, shares) in [(false, false), (true, false), (false, true), (true, true)] {
            prop_assert_eq!(failures(&plan, caches, shares), Vec::<String>::new(), "{:?}", (caches, shares));
        }
    }
}
