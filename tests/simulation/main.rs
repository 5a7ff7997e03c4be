//! The whole client on a virtual clock and an in-memory network.
//!
//! One seed picks the protocol, the settings, the calls, the injected failures and the task order.
//! `SEEDS=0..10000` overrides the default seeds, and `SEEDS=17 ... -- --nocapture` prints one run.
#![cfg(not(target_arch = "wasm32"))]

mod app;
mod callers;
mod cases;
mod listen;
mod net;
mod plan;
mod rules;
mod servers;
mod world;

use std::ops::Range;
use std::panic::catch_unwind;

use plan::Plan;

/// Runs one seed, checks the invariants in `rules`, and returns a trace of all requests and outcomes.
fn simulate(seed: u64, is_shown: bool) -> String {
    world::run(seed, async move || {
        let plan = Plan::draw(seed);
        if is_shown {
            println!("{plan:#?}");
        }
        let app = servers::start(&plan);
        let outcomes = callers::run(&plan).await;
        let requests = app.requests();
        let lines = requests.iter().map(|request| format!("{request:?}\n"));
        let trace = lines.chain(outcomes.iter().map(|outcome| format!("{outcome:?}\n"))).collect();
        if is_shown {
            println!("{trace}");
        }
        rules::check(&plan, &requests, &outcomes);
        rules::check_nothing_is_left().await;
        trace
    })
}

fn seeds() -> Range<u64> {
    let Ok(given) = std::env::var("SEEDS") else { return 0..200 };
    let number = |text: &str| text.parse().expect("SEEDS is a number, or a range such as 0..100");
    match given.split_once("..") {
        Some((first, end)) => number(first)..number(end),
        None => number(&given)..number(&given) + 1,
    }
}

/// Runs the seeds for one protocol: those for which `seed % 3 == remainder`.
fn check_seeds(remainder: u64) {
    let is_shown = seeds().count() == 1;
    let fails = |&seed: &u64| catch_unwind(|| simulate(seed, is_shown)).is_err();
    let failed: Vec<_> = seeds().filter(|seed| seed % 3 == remainder).filter(fails).collect();
    assert!(failed.is_empty(), "{} failed. Replay one with SEEDS=<seed>: {failed:?}", failed.len());
}

#[test]
fn the_client_keeps_its_rules_over_http1() {
    check_seeds(0);
}

#[test]
fn the_client_keeps_its_rules_over_http2() {
    check_seeds(1);
}

#[test]
fn the_client_keeps_its_rules_over_http3() {
    check_seeds(2);
}

#[test]
fn a_seed_replays_exactly() {
    for seed in seeds().take(30) {
        assert_eq!(simulate(seed, false), simulate(seed, false), "seed {seed}");
    }
}
