//! HTTP/3 connections that are idle, unresponsive or closing, and the fallback to TCP.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use axios::Client;
use axios::http::{Method, Response, Version};
use axios::layer::Retry;
use futures::future::join_all;
use futures::{StreamExt, stream};
use quinn::TransportConfig;

use super::rig::{
    HTTPS_URL, MINUTE, SOON, http3, http3_client_on, ms, respond, response, scene, serve_http3,
    serve_https, transport,
};
use crate::listen;
use crate::net::{IS_UDP_BLOCKED, client_sockets};
use crate::world::{block_client, now, sleep};

/// An HTTP/3 HEADERS frame with `:status: 200`.
const HEAD: &[u8] = b"\x01\x03\0\0\xd9";

fn client() -> Client {
    http3_client_on(http3(transport()).http3_only())
}

/// Passes each QUIC connection and its index to `serve`. Returns a connection counter.
fn serve_quic<F: Future<Output = Option<()>> + 'static>(
    config: TransportConfig,
    serve: impl Fn(usize, quinn::Connection) -> F + 'static,
) -> Rc<Cell<usize>> {
    let connections = Rc::new(Cell::new(0));
    let counter = connections.clone();
    listen::quic(0, config, move |quic| serve(counter.replace(counter.get() + 1), quic));
    connections
}

/// Responds to one request after `delay` milliseconds, and keeps the connection open.
async fn respond_once(quic: quinn::Connection, delay: u64) -> Option<()> {
    let (mut send, _receive) = quic.accept_bi().await.ok()?;
    sleep(ms(delay)).await;
    send.write_all(HEAD).await.ok()?;
    send.finish().ok()?;
    quic.closed().await;
    None
}

fn idle_after(millis: u64) -> TransportConfig {
    let mut config = TransportConfig::default();
    config.max_idle_timeout(Some(ms(millis).try_into().unwrap()));
    config
}

#[test]
fn the_hosts_limit_holds_and_calls_that_nobody_polls_do_not_keep_it() {
    scene(async || {
        let running = Rc::new(Cell::new(0));
        let peak = Rc::new(Cell::new(0));
        let seen_peak = peak.clone();
        serve_http3(TransportConfig::default(), move |_, stream| {
            running.set(running.get() + 1);
            peak.set(peak.get().max(running.get()));
            let running = running.clone();
            async move {
                sleep(SOON).await;
                running.set(running.get() - 1);
                respond(stream, Response::new(())).await
            }
        });
        let api = http3_client_on(http3(transport().max_connections_per_host(4)).http3_only());
        let mut calls = stream::iter(0..30).map(|_| api.get("/").send()).buffer_unordered(10);
        while let Some(response) = calls.next().await {
            response.unwrap();
            api.get("/").await.unwrap();
        }
        assert_eq!(seen_peak.get(), 4);
    });
}

#[test]
fn an_open_request_keeps_its_connection_alive() {
    scene(async || {
        let connections = serve_quic(idle_after(3000), |_, quic| respond_once(quic, 60_000));
        client().post("/").await.unwrap();
        assert_eq!(connections.get(), 1);
    });
}

#[test]
fn a_connection_that_idled_out_while_the_thread_was_blocked_is_replaced() {
    scene(async || {
        let connections = serve_quic(idle_after(3000), |_, quic| respond_once(quic, 0));
        let api = client();
        api.post("/").await.unwrap();
        block_client(ms(3500)).await;
        api.post("/").await.unwrap();
        assert_eq!(connections.get(), 2);
    });
}

#[test]
fn a_goaway_counts_even_when_the_close_is_seen_with_it() {
    scene(async || {
        let connections = serve_quic(TransportConfig::default(), async |number, quic| {
            if number > 0 {
                return respond_once(quic, 0).await;
            }
            let _request = quic.accept_bi().await.ok()?;
            sleep(2 * SOON).await;
            let mut control = quic.open_uni().await.ok()?;
            control.write_all(b"\0\x04\0\x07\x01\0").await.ok()?;
            sleep(ms(1)).await;
            quic.close(0x100_u32.into(), b"");
            None
        });
        let mut call = client().post("/").send();
        futures::future::select(&mut call, sleep(SOON)).await;
        block_client(ms(500)).await;
        call.await.unwrap();
        assert_eq!(connections.get(), 2);
    });
}

#[test]
fn a_post_that_a_goaway_names_is_sent_again_however_short_its_stall_timeout() {
    scene(async || {
        let connections = serve_quic(TransportConfig::default(), async |number, quic| {
            if number > 0 {
                return respond_once(quic, 0).await;
            }
            let _request = quic.accept_bi().await.ok()?;
            let mut control = quic.open_uni().await.ok()?;
            control.write_all(b"\0\x04\0\x07\x01\0").await.ok()?;
            quic.closed().await;
            None
        });
        client().post("/").stall_timeout(ms(500)).await.unwrap();
        assert_eq!(connections.get(), 2);
    });
}

#[test]
fn a_stall_while_connecting_has_sent_nothing() {
    scene(async || {
        let error = client().post("/").stall_timeout(ms(500)).await.unwrap_err();
        assert_eq!(
            (error.is_timeout(), error.stage(), now()),
            (true, axios::Stage::NotSent, ms(500))
        );
    });
}

#[test]
fn a_call_just_after_the_servers_close_takes_a_new_connection() {
    scene(async || {
        let connections = serve_quic(TransportConfig::default(), async |_, quic| {
            let (mut send, _receive) = quic.accept_bi().await.ok()?;
            send.write_all(HEAD).await.ok()?;
            sleep(SOON).await;
            quic.close(0x100_u32.into(), b"");
            None
        });
        let api = client();
        for _ in 0..5 {
            assert_eq!(api.get("/").await.unwrap_err().status().unwrap(), 200);
        }
        assert_eq!(connections.get(), 5);
    });
}

#[test]
fn a_slow_reader_holds_the_server_back_and_gets_everything() {
    crate::world::run(0, async || {
        let sent = Rc::new(Cell::new(0));
        let counter = sent.clone();
        serve_http3(TransportConfig::default(), move |_, mut stream| {
            let counter = counter.clone();
            async move {
                stream.send_response(Response::new(())).await.ok()?;
                for _ in 0..12 {
                    stream.send_data(vec![7; 1 << 20].into()).await.ok()?;
                    counter.set(counter.get() + 1);
                }
                stream.finish().await.ok()
            }
        });
        let response = client().get("/").stream().await.unwrap();
        sleep(MINUTE).await;
        // The flow-control window is 2 MiB, but frame headers use some of it, so only one 1 MiB chunk fits.
        assert_eq!(sent.get(), 1);
        assert_eq!(response.buffer().await.unwrap().bytes().len(), 12 << 20);
    });
}

/// Returns a client that has learned of HTTP/3 from `Alt-Svc` over TCP, and has used HTTP/3 once.
async fn client_after_offer(alt_svc: &'static str) -> Client {
    serve_http3(TransportConfig::default(), |_, stream| respond(stream, Response::new(())));
    serve_offers(alt_svc, alt_svc);
    let api = http3_client_on(http3(transport()));
    assert_eq!(api.get("/").await.unwrap().version(), Version::HTTP_2);
    assert_eq!(api.get("/").await.unwrap().version(), Version::HTTP_3);
    api
}

#[test]
fn an_offer_ends_with_its_max_age_but_its_connection_is_still_used() {
    scene(async || {
        let api = client_after_offer("h3=\":443\"; ma=1").await;
        for (pause, version) in [(ms(2000), Version::HTTP_3), (MINUTE, Version::HTTP_2)] {
            sleep(pause).await;
            assert_eq!(api.get("/").await.unwrap().version(), version);
        }
    });
}

#[test]
fn when_udp_stops_a_repeatable_call_moves_to_tcp_and_a_write_avoids_a_quiet_connection() {
    for (method, pause) in [("GET", 0), ("PUT", 0), ("DELETE", 0), ("PATCH", 0), ("POST", 3000)] {
        scene(async move || {
            let api = client_after_offer("h3=\":443\"").await;
            IS_UDP_BLOCKED.set(true);
            sleep(ms(pause)).await;
            let began = now();
            let mut call = api.get("/").method(method);
            if method == "PATCH" {
                call = call.header("idempotency-key", 7).retry(Retry::new(0));
            }
            assert_eq!(call.await.unwrap().version(), Version::HTTP_2);
            // The QUIC connection itself would take 30 s to time out.
            assert!(now() - began < ms(3000), "{method}: {:?}", now() - began);
        });
    }
}

#[test]
fn a_post_that_nothing_would_repeat_waits_for_its_path_to_return() {
    scene(async || {
        let api = client_after_offer("h3=\":443\"").await;
        block_udp_for(5000);
        let response = api.post("/").header("idempotency-key", 7).await.unwrap();
        assert_eq!(response.version(), Version::HTTP_3);
    });
}

#[test]
fn uploads_that_fill_the_servers_window_keep_their_connection_alive() {
    scene(async || {
        let mut config = idle_after(3000);
        config.stream_receive_window(65_536_u32.into()).receive_window(65_536_u32.into());
        serve_http3(config, async |_, mut stream| {
            sleep(MINUTE).await;
            while stream.recv_data().await.ok()?.is_some() {}
            respond(stream, Response::new(())).await
        });
        let api = client();
        for outcome in join_all([(); 2].map(|()| api.post("/").body(vec![0; 100_000]).send())).await
        {
            outcome.unwrap();
        }
    });
}

#[test]
fn unread_responses_that_could_fill_a_connections_window_make_calls_take_another() {
    scene(async || {
        let connections = serve_quic(TransportConfig::default(), async |_, quic| {
            let mut open = Vec::new();
            loop {
                let (mut send, receive) = quic.accept_bi().await.ok()?;
                send.write_all(HEAD).await.ok()?;
                open.push((send, receive));
            }
        });
        // Three stream windows of 64 MiB fit in one connection's flow-control window.
        let api = http3_client_on(http3(transport().http2_window(64 << 20, 64 << 20)).http3_only());
        let mut unread = Vec::new();
        for _ in 0..7 {
            unread.push(api.get("/").stream().await.unwrap());
        }
        assert_eq!(connections.get(), 3);
    });
}

#[test]
fn many_origins_share_one_socket_and_the_idle_limit() {
    for max_idle in [0, 3] {
        scene(async move || {
            let open = Rc::new(Cell::new(0));
            let counter = open.clone();
            serve_quic(TransportConfig::default(), move |_, quic| {
                let counter = counter.clone();
                async move {
                    counter.set(counter.get() + 1);
                    respond_once(quic, 0).await;
                    counter.set(counter.get() - 1);
                    None
                }
            });
            let one_host = async |_| Ok(vec![[10, 0, 0, 1].into()]);
            let tcp = transport().max_idle_connections(max_idle).danger_accept_invalid_certs(true);
            let api = http3_client_on(http3(tcp.resolver(one_host)).http3_only());
            for origin in 0..20 {
                api.get(format!("https://{origin}.test/")).await.unwrap();
                assert_eq!(client_sockets(), 1);
            }
            sleep(ms(2000)).await;
            assert_eq!(open.get(), max_idle);
            sleep(MINUTE).await;
            assert_eq!(client_sockets(), 0);
        });
    }
}

fn block_udp_for(millis: u64) {
    IS_UDP_BLOCKED.set(true);
    crate::world::spawn(async move {
        sleep(ms(millis)).await;
        IS_UDP_BLOCKED.set(false);
    });
}

/// Starts a server that records each request's method, and keeps the response to `/events` open.
fn serve_events(config: TransportConfig) -> Rc<RefCell<Vec<Method>>> {
    let methods = Rc::new(RefCell::new(Vec::new()));
    let log = methods.clone();
    serve_http3(config, move |request, mut stream| {
        log.borrow_mut().push(request.method().clone());
        async move {
            stream.send_response(Response::new(())).await.ok()?;
            if request.uri().path() == "/events" {
                sleep(10 * MINUTE).await;
            }
            stream.finish().await.ok()
        }
    });
    methods
}

/// Starts a TCP server whose `Alt-Svc` header is `first` in the first response, and `later` after that.
fn serve_offers(first: &'static str, later: &'static str) {
    let offer = Cell::new(first);
    serve_https(false, move |_| {
        let mut response = response(200, "");
        response.headers_mut().insert("alt-svc", offer.replace(later).parse().unwrap());
        async { response }
    });
}

#[test]
fn a_delete_that_has_moved_to_tcp_does_not_arrive_over_quic_later() {
    scene(async || {
        let methods = serve_events(TransportConfig::default());
        serve_offers("h3=\":443\"", "h3=\":443\"");
        let api = http3_client_on(http3(transport()).known_origin(HTTPS_URL));
        let _keeps_the_connection = api.get("/events").stream().await.unwrap();
        sleep(SOON).await;
        block_udp_for(3000);
        assert_eq!(api.delete("/").await.unwrap().version(), Version::HTTP_2);
        sleep(MINUTE).await;
        assert_eq!(*methods.borrow(), [Method::GET]);
    });
}

#[test]
fn clear_holds_against_a_handshake_that_was_under_way() {
    scene(async || {
        let methods = serve_events(TransportConfig::default());
        serve_offers("h3=\":443\"", "clear");
        let api = http3_client_on(http3(transport()));
        block_udp_for(500);
        for pause in [0, 5000, 0] {
            api.get("/").await.unwrap();
            sleep(ms(pause)).await;
        }
        assert!(methods.borrow().is_empty());
    });
}

#[test]
fn an_expired_offer_gets_no_further_connection() {
    scene(async || {
        let mut config = TransportConfig::default();
        config.max_concurrent_bidi_streams(1_u32.into());
        serve_events(config);
        serve_offers("h3=\":443\"; ma=1", "h3=\":443\"; ma=1");
        let api = http3_client_on(http3(transport()));
        api.get("/").await.unwrap();
        let fills_the_connection = api.get("/events").stream().await.unwrap();
        assert_eq!(fills_the_connection.version(), Version::HTTP_3);
        sleep(MINUTE).await;
        assert_eq!(api.get("/").await.unwrap().version(), Version::HTTP_2);
    });
}

#[test]
fn handshakes_that_fail_share_a_socket_too() {
    scene(async || {
        serve_events(TransportConfig::default());
        let tcp = transport().resolver(async |_| Ok(vec![[10, 0, 0, 1].into()]));
        let api = http3_client_on(http3(tcp).http3_only());
        for origin in 0..20 {
            let error = api.get(format!("https://{origin}.test/")).await.unwrap_err();
            assert_eq!((error.kind(), client_sockets()), (axios::ErrorKind::Tls, 1));
        }
    });
}
