//! One client doing one kind of work. `scripts/compare` runs it and reads its line of JSON.
//!
//! ```text
//! compare CLIENT WORK BASE_URL REQUESTS CA_FILE
//! compare sink PORT
//! compare echo PORT
//! compare replicas
//! compare relay PORT UPSTREAM_PORT
//! ```

#[path = "../../../tests/support/allocations.rs"]
mod allocations;
mod blocking;
mod echo;
mod everything;
#[cfg(feature = "http3")]
mod http3;
mod on_awc;
mod ours;
mod peers;
mod relay;
mod replicas;
mod sink;
mod work;

use work::Job;

fn main() {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["sink", port] => sink::serve(port.parse().expect("a port")),
        ["replicas"] => replicas::run(),
        ["echo", port] => echo::serve(port.parse().expect("a port")),
        ["relay", port, upstream] => {
            relay::serve(port.parse().expect("a port"), upstream.parse().expect("a port"));
        }
        [client, work, base, requests, ca] => {
            let job = Job {
                work: work.to_owned(),
                base: base.to_owned(),
                requests: requests.parse().expect("a count"),
                ca: std::fs::read(ca).expect("the CA file"),
            };
            match (client, work) {
                (_, "blocking" | "blocking-8" | "first") => blocking::run(client, &job),
                (_, "echo" | "echo-large") => echo::run(client, &job),
                #[cfg(feature = "http3")]
                _ if work.starts_with("h3") => http3::run(client, &job),
                (_, "everything") => everything::run(client, &job),
                ("awc", _) => on_awc::run(&job),
                ("axios", _) => ours::run(&job),
                _ => peers::run(&job),
            }
        }
        _ => panic!("usage: compare CLIENT WORK BASE_URL REQUESTS CA_FILE"),
    }
}
