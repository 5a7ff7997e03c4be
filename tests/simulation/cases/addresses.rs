//! Host names with several addresses, or whose address changes. Each case runs over HTTP/1, 2 and 3.

use std::rc::Rc;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use axios::adapter::TransportBuilder;
use axios::http::Response;
use axios::layer::Retry;
use axios::{Client, RequestBuilder};
use futures::future::{join, join_all};

use super::rig::{
    MINUTE, http3, ms, respond, response, scene, serve_connection, serve_http3_on, transport,
};
use crate::listen;
use crate::net::{self, Simulated};
use crate::plan::{Protocol, address};
use crate::world::{now, sleep};

const PROTOCOLS: [Protocol; 3] = [Protocol::Http1, Protocol::Http2, Protocol::Http3];

/// Starts three hosts. `answer` maps the host and the path to a response status and a delay.
fn serve(answer: fn(usize, &str) -> (u16, Duration)) {
    for host in 0..3 {
        let handle = Rc::new(move |request: axios::http::Request<_>| async move {
            let (status, delay) = answer(host, request.uri().path());
            sleep(delay).await;
            response(status, "")
        });
        listen::tcp(host, move |tcp| serve_connection(tcp, handle.clone()));
        serve_http3_on(host, Default::default(), move |request, stream| async move {
            let (status, delay) = answer(host, request.uri().path());
            sleep(delay).await;
            respond(stream, Response::builder().status(status).body(()).unwrap()).await
        });
    }
}

fn client(protocol: Protocol, transport: TransportBuilder<Simulated>) -> Client {
    let builder = axios::builder().base_url("http://service.test:443");
    let builder = match protocol {
        Protocol::Http1 => builder.adapter(transport.build().unwrap()),
        Protocol::Http2 => builder.adapter(transport.http2_prior_knowledge().build().unwrap()),
        Protocol::Http3 => {
            let adapter = http3(transport).http3_only().build().unwrap();
            builder.adapter(adapter).base_url("https://service.test")
        }
    };
    builder.build().unwrap()
}

fn three_addresses() -> TransportBuilder<Simulated> {
    transport().resolve("service.test", (0..3).map(|host| address(host).ip()))
}

/// The host that responded, or `None` for a failure.
async fn host_of(call: RequestBuilder) -> Option<usize> {
    let remote = call.await.ok()?.remote_addr();
    (0..3).find(|&host| Some(address(host)) == remote)
}

fn by_path(host: usize, path: &str) -> (u16, Duration) {
    match path {
        "/frozen" if host < 2 => (200, 60 * MINUTE),
        "/draining" if host < 2 => (503, ms(0)),
        "/slow" => (200, ms(3000)),
        _ => (200, ms(0)),
    }
}

#[test]
fn after_a_timeout_or_a_503_the_next_call_takes_another_address() {
    let failing: [fn(&Client) -> RequestBuilder; 5] = [
        |api| api.get("/frozen").timeout(ms(500)),
        |api| api.get("/frozen").total_timeout(ms(500)),
        |api| api.get("/frozen").stall_timeout(ms(500)),
        |api| api.post("/frozen").retry(Retry::new(0).attempt_timeout(ms(500))),
        |api| api.get("/draining"),
    ];
    for (protocol, call) in PROTOCOLS.into_iter().flat_map(|it| failing.map(|call| (it, call))) {
        scene(async move || {
            serve(by_path);
            let api = client(protocol, three_addresses());
            // These calls leave idle connections to the first address in the pool.
            axios::all(vec![api.get("/"); 5]).await.unwrap();
            for host in [None, None, Some(2), Some(2)] {
                assert_eq!(host_of(call(&api)).await, host, "{protocol:?}");
                sleep(ms(20_000)).await;
            }
        });
    }
}

#[test]
fn a_service_that_is_overloaded_everywhere_gets_no_connection_for_each_request() {
    scene(async || {
        serve(|_, _| (503, ms(0)));
        let api = client(Protocol::Http1, three_addresses());
        for _ in 0..50 {
            api.get("/").await.unwrap_err();
        }
        assert_eq!(net::connections(), 4);
    });
}

#[test]
fn a_burst_that_is_retried_gets_past_frozen_addresses() {
    for protocol in PROTOCOLS {
        scene(async move || {
            serve(by_path);
            let api = client(protocol, three_addresses());
            let call = api.get("/frozen").retry(Retry::new(2).attempt_timeout(ms(1000)));
            assert_eq!(join_all(vec![call; 50].into_iter().map(host_of)).await, [Some(2); 50]);
        });
    }
}

#[test]
fn a_cancelled_call_or_one_timeout_among_successes_keeps_the_address() {
    for protocol in PROTOCOLS {
        scene(async move || {
            serve(by_path);
            let api = client(protocol, three_addresses());
            assert_eq!(host_of(api.get("/frozen").signal(sleep(ms(500)))).await, None);
            let beside = async {
                sleep(ms(100)).await;
                host_of(api.get("/")).await
            };
            let timed_out = host_of(api.get("/frozen").timeout(ms(500)));
            assert_eq!(join(timed_out, beside).await, (None, Some(0)), "{protocol:?}");
            assert_eq!(host_of(api.get("/")).await, Some(0), "{protocol:?}");
        });
    }
}

#[test]
fn a_busy_client_follows_a_name_that_moves_and_a_running_request_finishes() {
    for protocol in PROTOCOLS {
        scene(async move || {
            serve(by_path);
            let host = Arc::new(AtomicUsize::new(0));
            let current = host.clone();
            let resolver =
                move |_| std::future::ready(Ok(vec![address(current.load(Relaxed)).ip()]));
            let api = client(protocol, transport().resolver(resolver).max_connection_age(ms(1000)));
            let moving = async {
                api.post("/").await.unwrap();
                host.store(1, Relaxed);
                while host_of(api.post("/")).await.unwrap() == 0 {}
                now()
            };
            let (slow, moved_at) = join(host_of(api.post("/slow")), moving).await;
            assert_eq!(slow, Some(0));
            // The connection is retired at 80% to 100% of its maximum age. Then add a handshake and a request.
            assert!((ms(800)..ms(1200)).contains(&moved_at), "{protocol:?}: {moved_at:?}");
            if protocol != Protocol::Http3 {
                sleep(ms(10_000)).await;
                assert_eq!(net::client_sockets(), 0, "{protocol:?}");
            }
        });
    }
}

#[test]
fn an_age_shorter_than_the_handshake_still_lets_every_call_through() {
    for protocol in PROTOCOLS {
        scene(async move || {
            serve(by_path);
            let api = client(protocol, three_addresses().max_connection_age(ms(1)));
            axios::all(vec![api.post("/"); 40]).await.unwrap();
        });
    }
}
