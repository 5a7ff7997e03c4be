//! HTTP/2 connections that stop responding, break, send `REFUSED_STREAM` or have high latency.

use std::cell::{Cell, RefCell};
use std::future::pending;
use std::rc::Rc;
use std::time::Duration;

use axios::adapter::TransportBuilder;
use axios::{Bytes, Stage};
use futures::future::{join, join_all, select};
use h2::Reason;
use h2::server::SendResponse;

use super::rig::{
    MINUTE, SOON, assert_fails, client_on, ms, response, scene, serve_http, transport,
};
use crate::listen::{self, spawn_fallible};
use crate::net::{self, Simulated};
use crate::world::{now, sleep, spawn_with_handle};

fn http2() -> TransportBuilder<Simulated> {
    transport().http2_prior_knowledge()
}

/// Starts an h2 server that passes each stream to `handle`.
fn serve<F: Future<Output = Option<()>> + 'static>(
    handle: impl Fn(SendResponse<Bytes>) -> F + Clone + 'static,
) {
    listen::tcp(0, move |tcp| {
        let handle = handle.clone();
        async move {
            let handshake =
                h2::server::Builder::new().max_send_buffer_size(64 << 20).handshake(tcp);
            let mut connection = handshake.await.ok()?;
            loop {
                let (_, respond) = connection.accept().await?.ok()?;
                spawn_fallible(handle(respond));
            }
        }
    });
}

/// Starts a server that responds after the number of milliseconds in the path. Returns a request counter.
fn serve_with_delays() -> Rc<Cell<usize>> {
    let requests = Rc::new(Cell::new(0));
    let counter = requests.clone();
    serve_http(move |request| {
        counter.set(counter.get() + 1);
        async move {
            sleep(ms(request.uri().path()[1..].parse().unwrap())).await;
            response(200, "")
        }
    });
    requests
}

#[test]
fn a_silent_connection_takes_no_new_calls() {
    scene(async || {
        serve_with_delays();
        let api = client_on(http2().http2_pings(SOON, 10 * MINUTE));
        api.get("/0").await.unwrap();
        net::silence(0);
        let mut stuck = spawn_with_handle(api.get("/0").send());
        sleep(ms(4000)).await;
        api.get("/0").timeout(SOON).await.unwrap();
        assert!(futures::poll!(&mut stuck).is_pending());
        assert_eq!(net::connections(), 2);
    });
}

#[test]
fn a_silent_connection_is_closed_and_only_what_is_safe_is_sent_again() {
    scene(async || {
        let requests = serve_with_delays();
        let api = client_on(http2().http2_pings(ms(1000), ms(3000)));
        api.get("/0").await.unwrap();
        let calls = spawn_with_handle(join(api.get("/500").send(), api.post("/500").send()));
        sleep(SOON).await;
        net::silence(0);
        let (get, post) = calls.await;
        get.unwrap();
        assert_eq!(assert_fails(post, "ERR_NETWORK", "did not answer a ping").stage(), Stage::Sent);
        assert_eq!(requests.get(), 4);
    });
}

#[test]
fn a_body_on_a_silent_connection_ends_with_an_error() {
    scene(async || {
        serve(|mut respond| async move {
            let _open = respond.send_response(Default::default(), false);
            pending().await
        });
        let api = client_on(http2().http2_pings(ms(1000), ms(3000)));
        let mut body = api.get("/").stream().await.unwrap();
        net::silence(0);
        assert_fails(body.chunk().await, "ERR_NETWORK", "did not answer a ping");
    });
}

#[test]
fn a_slow_server_that_answers_pings_is_waited_for() {
    scene(async || {
        serve_with_delays();
        client_on(http2().http2_pings(ms(50), ms(1500))).post("/60000").await.unwrap();
    });
}

#[test]
fn by_default_a_late_ping_fails_no_call() {
    scene(async || {
        listen::tcp(0, async |tcp| {
            let mut connection = h2::server::handshake(tcp).await.ok()?;
            let (_request, mut respond) = connection.accept().await?.ok()?;
            // The connection is not polled during this sleep, so the server reads nothing, not even pings.
            sleep(10 * MINUTE).await;
            respond.send_response(Default::default(), true).ok()?;
            connection.accept().await.map(drop)
        });
        client_on(http2()).post("/").await.unwrap();
    });
}

#[test]
fn a_lost_connection_is_replaced_by_one() {
    scene(async || {
        let requests = serve_with_delays();
        let api = client_on(http2());
        api.get("/0").await.unwrap();
        let calls = spawn_with_handle(join_all((0..120).map(|_| api.get("/500").send())));
        sleep(SOON).await;
        net::reset(0);
        assert!(calls.await.iter().all(Result::is_ok));
        assert_eq!((net::connections(), requests.get()), (2, 241));
    });
}

#[test]
fn dropping_a_call_keeps_its_connection() {
    scene(async || {
        let requests = serve_with_delays();
        let api = client_on(http2());
        for _ in 0..5 {
            select(api.get("/60000").send(), sleep(SOON)).await;
        }
        api.get("/0").await.unwrap();
        assert_eq!((net::connections(), requests.get()), (1, 6));
    });
}

#[test]
fn a_refused_stream_is_sent_again_after_pauses_that_double() {
    scene(async || {
        let times = Rc::new(RefCell::new(Vec::new()));
        let log = times.clone();
        serve(move |mut respond| {
            log.borrow_mut().push(now());
            respond.send_reset(Reason::REFUSED_STREAM);
            async { None }
        });
        let error = assert_fails(client_on(http2()).post("/").await, "ERR_NETWORK", "refused");
        assert_eq!(error.stage(), Stage::NotSent);
        let round_trip = 2 * net::LATENCY.get();
        let pauses: Vec<Duration> =
            times.borrow().windows(2).map(|pair| pair[1] - pair[0] - round_trip).collect();
        assert_eq!(pauses, [10, 20, 40, 80, 160, 320, 640, 1280].map(ms));
    });
}

/// Serves 400 kB with 50 ms of latency. Returns a log of each stream's initial flow-control window.
fn serve_from_afar() -> Rc<RefCell<Vec<usize>>> {
    net::LATENCY.set(ms(50));
    let windows = Rc::new(RefCell::new(Vec::new()));
    let log = windows.clone();
    serve(move |mut respond| {
        let log = log.clone();
        async move {
            let mut stream = respond.send_response(Default::default(), false).ok()?;
            stream.reserve_capacity(64 << 20);
            log.borrow_mut().push(stream.capacity());
            stream.send_data(vec![0; 400_000].into(), true).ok()
        }
    });
    windows
}

#[test]
fn the_window_grows_on_a_long_path() {
    for largest in [40_000, 160_000] {
        scene(async move || {
            let windows = serve_from_afar();
            let api = client_on(http2().http2_window(40_000, largest));
            api.get("/").await.unwrap();
            api.get("/").stream().await.unwrap();
            assert_eq!(*windows.borrow(), [40_000, largest as usize]);
        });
    }
}

#[test]
fn few_streams_share_a_window_that_has_grown() {
    scene(async || {
        let windows = serve_from_afar();
        let api = client_on(http2().http2_window(40_000, 160_000));
        api.get("/").await.unwrap();
        let _unread = axios::all(vec![api.get("/").stream(); 20]).await.unwrap();
        let grown: Vec<_> = windows.take().into_iter().filter(|&window| window > 40_000).collect();
        assert_eq!(grown, [160_000; 2]);
    });
}
