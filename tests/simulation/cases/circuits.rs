//! Which timeouts on a real transport the circuit breaker counts as server failures.

use axios::Client;
use axios::layer::CircuitBreaker;
use futures::future::join_all;
use futures::{FutureExt, poll};

use super::rig::{MINUTE, client_on, ms, response, scene, serve_http, transport};
use crate::net::DIAL_HOOK;
use crate::world::sleep;

fn guarded(max_connections: usize, server_time: std::time::Duration) -> Client {
    serve_http(move |_| sleep(server_time).map(|()| response(200, "")));
    let api = client_on(transport().max_connections_per_host(max_connections));
    api.create().timeout(ms(1000)).circuit_breaker(CircuitBreaker::new(3, MINUTE)).build().unwrap()
}

async fn is_open(api: &Client) -> bool {
    api.get("/").await.is_err_and(|error| error.is_circuit_open())
}

#[test]
fn a_burst_that_times_out_in_our_queue_opens_the_circuit_only_of_a_frozen_server() {
    for (server_time, opens) in [(ms(350), false), (MINUTE, true)] {
        scene(async move || {
            let api = guarded(8, server_time);
            join_all((0..100).map(|_| api.get("/").send())).await;
            assert_eq!(is_open(&api).await, opens);
        });
    }
}

#[test]
fn a_caller_that_stops_polling_does_not_open_the_circuit() {
    scene(async || {
        let api = guarded(256, ms(10));
        let mut calls = join_all((0..4).map(|_| api.get("/").send()));
        assert!(poll!(&mut calls).is_pending());
        sleep(ms(2000)).await;
        assert!(calls.await.iter().all(Result::is_err));
        assert!(!is_open(&api).await);
    });
}

#[test]
fn a_server_that_drops_packets_opens_the_circuit() {
    scene(async || {
        let api = guarded(256, ms(10));
        DIAL_HOOK.set(|_| sleep(60 * MINUTE).map(Ok).boxed());
        join_all((0..3).map(|_| api.get("/").send())).await;
        assert!(is_open(&api).await);
    });
}
