//! The work that both sides do, and the loop that measures it.

use std::convert::Infallible;
use std::sync::Arc;
use std::sync::atomic::{AtomicIsize, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use futures_util::{Stream, future::join_all, stream};
use serde::{Deserialize, Serialize};

use crate::allocations;

pub const GIB: u64 = 1 << 30;
pub const PARAMS: [(&str, &str); 2] = [("page", "2"), ("sort", "name")];
pub const TOKEN: &str =
    "eyJhbGciOiJIUzI1NiJ9.eyJzdWIiOiJhZGEiLCJleHAiOjE4OTM0NTYwMDB9.c2lnbmF0dXJl";
pub const TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Serialize, Deserialize)]
pub struct User {
    pub id: u64,
    pub name: String,
    pub admin: bool,
}

#[derive(Serialize)]
pub struct Search {
    page: u32,
    per_page: u32,
    sort: &'static str,
    q: &'static str,
}

pub const SEARCH: Search = Search { page: 2, per_page: 50, sort: "name", q: "Ada Lovelace" };

#[derive(Deserialize)]
pub struct Post {
    pub id: u64,
    pub title: String,
    pub body: String,
}

pub fn check_posts(posts: &[Post]) {
    assert!(posts.iter().all(|post| post.id > 0 && post.title.len() < post.body.len()));
}

pub fn user() -> User {
    User { id: 7, name: "Ada Lovelace".to_owned(), admin: true }
}

pub fn gibibyte() -> impl Stream<Item = Result<Bytes, Infallible>> {
    stream::iter(std::iter::repeat_n(Ok(Bytes::from(vec![7; 256 << 10])), 4096))
}

pub struct Job {
    pub work: String,
    pub base: String,
    pub requests: isize,
    pub ca: Vec<u8>,
}

impl Job {
    pub fn path(&self) -> &'static str {
        match self.work.as_str() {
            "realistic" => "/v1/users/7",
            "json" => "/large.json",
            "text" => "/text.json",
            "gzip" => "/packed.json",
            "download" => "/gibibyte",
            "far" | "far-8" => "/64-mebibytes",
            "h3-download" | "h3-far-download" => "/16-mebibytes",
            _ => "/user",
        }
    }

    pub fn download_size(&self) -> u64 {
        match self.work.as_str() {
            "download" => GIB,
            "h3-download" | "h3-far-download" => 16 << 20,
            _ => 64 << 20,
        }
    }

    pub fn callers(&self) -> usize {
        match self.work.as_str() {
            "latency" | "download" | "upload" | "far" | "echo" | "echo-large" => 1,
            "json" | "text" | "gzip" | "far-8" => 8,
            "h3-download" | "h3-far-download" => 1,
            "h2" | "h3" | "h3-far" => 100,
            _ => 64,
        }
    }

    /// Makes the requests from several tasks.
    pub fn measure<F: Future<Output = ()> + Send + 'static>(
        &self,
        call: impl Fn() -> F + Copy + Send + 'static,
    ) {
        let runtime = match self.work.as_str() {
            "threads" => {
                tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()
            }
            _ => tokio::runtime::Builder::new_current_thread().enable_all().build(),
        };
        let runtime = runtime.expect("a runtime");
        let round = |requests: isize| {
            let (left, timed) = (Arc::new(AtomicIsize::new(requests)), self.work == "latency");
            let callers = (0..self.callers()).map(|_| {
                let left = left.clone();
                async move {
                    let mut times = Vec::with_capacity(if timed { requests as usize } else { 0 });
                    while left.fetch_sub(1, Ordering::Relaxed) > 0 {
                        let start = timed.then(Instant::now);
                        call().await;
                        times.extend(start.map(|start| start.elapsed()));
                    }
                    times
                }
            });
            if self.work == "async-std" {
                async_std::task::block_on(join_all(callers.map(async_std::task::spawn))).concat()
            } else {
                let spawned = join_all(callers.map(|caller| runtime.spawn(caller)));
                runtime
                    .block_on(spawned)
                    .into_iter()
                    .flat_map(|times| times.expect("no failure"))
                    .collect()
            }
        };
        report(self.callers(), self.requests, round);
    }
}

/// Warms up, and prints what a round measures. A round makes some requests, and may time each.
pub fn report(callers: usize, requests: isize, round: impl Fn(isize) -> Vec<Duration>) {
    round((callers as isize * 4).min(requests));
    let (start, before) = (Instant::now(), allocations::made());
    let mut times = round(requests);
    let (seconds, made) = (start.elapsed().as_secs_f64(), allocations::made() - before);
    times.sort_unstable();
    let micros = |share: usize| {
        times.get(times.len() * share / 100).map_or(0.0, |time| time.as_secs_f64() * 1e6)
    };
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let peak =
        status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next());
    println!(
        r#"{{"rate": {}, "allocations": {}, "p50": {}, "p99": {}, "peak_kib": {}}}"#,
        requests as f64 / seconds,
        made as f64 / requests as f64,
        micros(50),
        micros(99),
        peak.unwrap_or("0"),
    );
}

/// Lets tasks borrow a value, so that neither side pays for cloning its client.
pub fn leak<T>(value: T) -> &'static T {
    Box::leak(Box::new(value))
}
