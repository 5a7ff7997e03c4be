//! Clients with every layer on, and the tasks that make their calls.

use std::future::poll_fn;
use std::ops::Range;
use std::pin::pin;
use std::rc::Rc;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use axios::adapter::{Adapter, Http3Adapter, Transport};
use axios::cache::Cache;
use axios::layer::{Duplicates, Layer, Next, Replicas, Retry, TokenRefresh};
use axios::observe::Event;
use axios::{
    BoxFuture, CancelToken, Client, ErrorKind, Request, Response, Result, Stage, StatusCode,
};
use futures::future::{Either, Shared, join, join_all, select};
use futures::{FutureExt, StreamExt};

use crate::listen::IDENTITY;
use crate::net::{self, Simulated};
use crate::plan::{Call, Kind, Plan, Polling, Protocol, Shutdown, Stop, USERS, address};
use crate::world::{self, now, sleep, sleep_until};

#[derive(Debug)]
pub struct Outcome {
    pub id: usize,
    pub began: Duration,
    pub ended: Duration,
    /// `None` if the call was dropped.
    pub result: Option<Result<String, (ErrorKind, String)>>,
    /// Pairs of when a deadline was set and when it expires. Waiting for the rate limit extends the
    /// timeout, so a call can have several.
    pub deadlines: Vec<(Duration, Duration)>,
    /// True if the call was retried, which means that it lost its place in the queues.
    pub was_retried: bool,
    /// The events that the call's observer received.
    pub observed: Observed,
}

#[derive(Clone, Debug, Default)]
pub struct Observed {
    pub started: usize,
    pub finished: Vec<Finished>,
}

#[derive(Clone, Debug)]
pub struct Finished {
    pub host: usize,
    pub stage: Stage,
    pub status: Option<StatusCode>,
    pub is_complete: bool,
}

impl Observed {
    fn note(&mut self, event: Event<'_>) {
        match event {
            Event::Started(_) => self.started += 1,
            Event::Finished(exchange) => {
                let authority = exchange.request().url().host().unwrap();
                let host = (0..4).find(|&host| address(host).ip().to_string() == authority);
                self.finished.push(Finished {
                    host: host.unwrap(),
                    stage: exchange.stage(),
                    status: exchange.status(),
                    is_complete: exchange.is_complete(),
                });
            }
            _ => {}
        }
    }
}

impl Outcome {
    pub fn deadline_at(&self, time: Duration) -> Duration {
        let in_force = self.deadlines.iter().rfind(|(since, _)| *since <= time);
        in_force.map_or(Duration::MAX, |(_, deadline)| *deadline)
    }
}

#[derive(Clone, Default)]
struct RecordDeadlines(Arc<Mutex<Vec<(Duration, Duration)>>>);

impl RecordDeadlines {
    fn record(&self, deadline: Duration) {
        let mut deadlines = self.0.lock().unwrap();
        if deadlines.last().is_none_or(|(_, last)| *last != deadline) {
            deadlines.push((now(), deadline));
        }
    }
}

impl Layer for RecordDeadlines {
    fn call<'a>(&'a self, request: &'a Request, next: Next<'a>) -> BoxFuture<'a, Result<Response>> {
        let mut work = next.run(request);
        Box::pin(poll_fn(move |cx| {
            let polled = work.poll_unpin(cx);
            let left = next.call().time_left().filter(|_| !next.call().is_outside_timeout());
            if left != Some(Duration::ZERO) {
                self.record(left.map_or(Duration::MAX, |left| now() + left));
            }
            polled
        }))
    }
}

pub fn adapter(plan: &Plan) -> Arc<dyn Adapter> {
    let tcp = Transport::<Simulated>::builder().max_connections_per_host(plan.max_per_host);
    match plan.protocol {
        Protocol::Http1 => Arc::new(tcp.build().unwrap()),
        Protocol::Http2 => Arc::new(tcp.http2_prior_knowledge().build().unwrap()),
        Protocol::Http3 => {
            // Over UDP, the connect timeout is the only way to detect that a replica is down.
            let limit = Duration::from_secs(if plan.service.is_some() { 1 } else { 30 });
            let tcp = tcp.connect_timeout(limit).root_certificates_only(IDENTITY.0.pem());
            let tcp = tcp.build().unwrap();
            Arc::new(
                Http3Adapter::builder(tcp)
                    .http3_only()
                    .simulated_udp(net::bind_client)
                    .build()
                    .unwrap(),
            )
        }
    }
}

fn retry(plan: &Plan) -> Retry {
    Retry::new(3).hedge_after(plan.service.map_or(Duration::ZERO, |service| service.hedge_after))
}

fn replicas(plan: &Plan) -> Option<Replicas> {
    let service = plan.service?;
    let urls = |hosts: Range<usize>| hosts.map(|host| plan.url(host)).collect::<Vec<_>>();
    let [before, after] = plan.members().map(urls);
    let replicas =
        if service.is_balanced { Replicas::balanced(before) } else { Replicas::in_order(before) };
    let discovery = replicas.clone();
    world::spawn(sleep_until(service.replaced_at).map(move |()| discovery.replace(after).unwrap()));
    Some(replicas)
}

/// Builds one client for each host and user. The clients share the adapter and the cache.
fn clients(plan: &Plan) -> Vec<[Client; USERS]> {
    let adapter = adapter(plan);
    let cache = Cache::in_memory(1 << 20);
    let replicas = replicas(plan);
    let client = |host: usize, user: usize| {
        let url = plan.url(host);
        let fetch = move |api: Client| async move {
            Ok(api.post(format!("/token/{user}")).await?.text().to_owned())
        };
        let refresh = TokenRefresh::new(fetch);
        refresh.set_token(format!("{user}-0"));
        let mut builder = axios::builder().adapter(adapter.clone()).no_proxy().base_url(&url);
        builder = builder.token_refresh(refresh).retry(retry(plan)).cookies(true);
        builder = builder.duplicates(Duplicates::share()).hop_layer(cache.clone());
        if let Some(interval) = plan.rate_limit {
            builder = builder.rate_limit(1, interval);
        }
        if let Some(replicas) = &replicas {
            builder = builder.replicas(replicas.clone());
        }
        let client = builder.build().unwrap();
        for host in (0..plan.hosts).filter(|&other| plan.service_of(other) == host) {
            client.cookie_jar().set(&plan.url(host), &format!("sid={user}-0; Path=/")).unwrap();
        }
        client
    };
    (0..plan.hosts).map(|host| std::array::from_fn(|user| client(host, user))).collect()
}

/// A drop guard that prints its call if the call is still running when the simulation panics.
struct Unfinished<'a>(&'a Call);

impl Drop for Unfinished<'_> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("unfinished: {:?}", self.0);
        }
    }
}

async fn make_call(plan: &Plan, call: &Call, client: &Client) -> Outcome {
    sleep_until(call.start).await;
    let _unfinished = Unfinished(call);
    let began = now();
    let deadlines = RecordDeadlines::default();
    let mut request =
        if call.kind == Kind::Post { client.post(call.path()) } else { client.get(call.path()) };
    let was_retried = Arc::new(OnceLock::new());
    let noted = was_retried.clone();
    request = request.retry(retry(plan).on_retry(move |_, _| _ = noted.set(())));
    let observed = Arc::new(Mutex::new(Observed::default()));
    let noted = observed.clone();
    request = request.observer(move |event| noted.lock().unwrap().note(event));
    let mut dropped = sleep(Duration::MAX);
    if let Some((stop, after)) = call.stop {
        let cancel_later =
            |cancel: Box<dyn FnOnce()>| world::spawn(sleep(after).map(|()| cancel()));
        match stop {
            Stop::Timeout => request = request.timeout(after).layer(deadlines.clone()),
            Stop::TotalTimeout => request = request.total_timeout(after),
            Stop::StallTimeout => request = request.stall_timeout(after),
            Stop::Signal => request = request.signal(sleep(after)),
            Stop::Drop => dropped = sleep(after),
            Stop::Token => {
                let source = CancelToken::source();
                request = request.cancel_token(&source.token());
                cancel_later(Box::new(move || source.cancel("")));
            }
            Stop::Tag => {
                let tag = call.id.to_string();
                let client = client.clone();
                request = request.tag(&tag);
                cancel_later(Box::new(move || client.cancel_tag(&tag, "")));
            }
        }
        if !matches!(stop, Stop::Timeout | Stop::StallTimeout | Stop::Drop) {
            deadlines.record(began + after);
        }
    }
    let result = match select(dropped, request.send()).await {
        Either::Left(_) => None,
        Either::Right((Ok(response), _)) => Some(Ok(response.text().to_owned())),
        Either::Right((Err(error), _)) => Some(Err((error.kind(), error.to_string()))),
    };
    deadlines.record(now());
    let deadlines = deadlines.0.lock().unwrap().clone();
    let was_retried = was_retried.get().is_some();
    let observed = observed.lock().unwrap().clone();
    Outcome { id: call.id, began, ended: now(), result, deadlines, was_retried, observed }
}

async fn run_batch(
    calls: impl Iterator<Item = impl Future<Output = Outcome>>,
    polling: Polling,
    others_ended: Shared<impl Future<Output: Clone>>,
) -> Vec<Outcome> {
    let mut calls = world::unordered(calls);
    let mut outcomes = Vec::new();
    if let Polling::StoppingAt(time) = polling {
        let collecting = async {
            while let Some(outcome) = calls.next().await {
                outcomes.push(outcome);
            }
        };
        select(pin!(collecting), sleep_until(time)).await;
        others_ended.await;
    }
    while let Some(outcome) = calls.next().await {
        outcomes.push(outcome);
        if let Polling::Pausing(longest) = polling {
            sleep(longest.mul_f64(world::one_of(&[0.0, 0.0, 0.1, 1.0]))).await;
        }
    }
    outcomes
}

async fn shut_down(plan: &Plan, clients: &[[Client; USERS]]) {
    let Some(Shutdown { host, user, at, grace }) = plan.shutdown else { return };
    let client = &clients[host][user];
    sleep_until(at).await;
    client.shutdown(grace).await;
    let is_on_time = now() <= at + grace + Duration::from_millis(100);
    assert!(
        is_on_time || plan.failures.token_uses.is_some(),
        "only a token refresh may hold up a shutdown"
    );
    let is_polled = plan.batches.iter().all(|it| *it == Polling::Always);
    assert!(client.in_flight() == 0 || !is_polled, "calls outlived the shutdown");
}

/// Runs the plan's calls and returns their outcomes in plan order. The clients are dropped before it returns.
pub async fn run(plan: &Plan) -> Vec<Outcome> {
    let shared = Rc::new((plan.clone(), clients(plan)));
    let (end, others_ended) = futures::channel::oneshot::channel::<()>();
    let others_ended = others_ended.shared();
    let mut stopping = Vec::new();
    let mut others = Vec::new();
    for (batch, &polling) in plan.batches.iter().enumerate() {
        let shared = shared.clone();
        let others_ended = others_ended.clone();
        let task = world::spawn_with_handle(async move {
            let (plan, clients) = &*shared;
            let calls = plan.calls.iter().filter(|call| call.batch == batch);
            let calls = calls.map(|call| make_call(plan, call, &clients[call.host][call.user]));
            run_batch(calls, polling, others_ended).await
        });
        if matches!(polling, Polling::StoppingAt(_)) {
            stopping.push(task)
        } else {
            others.push(task)
        }
    }
    let (mut batches, ()) = join(join_all(others), shut_down(plan, &shared.1)).await;
    sleep(Duration::from_secs(world::one_of(&[0, 3, 40, 200]))).await;
    drop(end);
    batches.extend(join_all(stopping).await);
    let mut outcomes: Vec<_> = batches.into_iter().flatten().collect();
    outcomes.sort_by_key(|outcome| outcome.id);
    outcomes
}
