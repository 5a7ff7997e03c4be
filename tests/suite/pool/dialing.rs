//! Connections that are slow to open, or fail to.

use std::io;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axios::{ClientBuilder, Stage};
use futures::future::join_all;

use crate::rig::{Rig, assert_fails, drive_until, ms, until};
use crate::servers::api::{Api, Background, Options, serve};
use crate::servers::certificates::Authority;
use crate::servers::relay::Relay;

on_adapters!(
    a_stalled_handshake_holds_up_nobody,
    a_handshake_outlives_its_caller_and_needs_no_polling,
    a_burst_shares_a_failed_handshake,
    a_passing_failure_fails_only_the_call_that_it_was_begun_for,
    a_refused_backup_leaves_a_slow_attempt_alone,
    calls_get_through_once_a_full_set_of_stalled_handshakes_is_past,
    a_panic_in_the_connector_fails_its_calls,
    a_spare_attempt_leaves_no_connection_to_occupy_the_server,
    an_address_that_stalls_in_tls_gives_way_to_the_hosts_others,
);

/// A TLS server behind a relay, for each HTTP version.
fn servers(authority: &Authority, each_way: u64) -> impl Iterator<Item = (Relay, String, Api)> {
    ["http/1.1", "h2"].into_iter().map(move |protocol| {
        let mut config = authority.config("127.0.0.1", 2100, false);
        config.alpn_protocols = vec![protocol.into()];
        let server = Api::start(Options { tls: Some(Arc::new(config)), ..Options::default() });
        let relay = Relay::to(server.port, ms(each_way));
        let url = format!("https://127.0.0.1:{}", relay.port);
        (relay, url, server)
    })
}

fn trusting(rig: Rig, authority: &Authority) -> ClientBuilder {
    transport!(rig, .spare_attempts(true).root_certificates(authority.pem()).connect_timeout(ms(0)))
}

async fn a_stalled_handshake_holds_up_nobody(rig: Rig) {
    let authority = Authority::new("test");
    for (relay, url, _server) in servers(&authority, 10) {
        relay.silence(|number, _| number == 0);
        let api = trusting(rig, &authority).build().unwrap();
        axios::all(vec![api.post(&url); 20]).await.unwrap();
    }
}

async fn a_handshake_outlives_its_caller_and_needs_no_polling(rig: Rig) {
    let authority = Authority::new("test");
    for (relay, url, server) in servers(&authority, 50) {
        for is_dropped in [true, false] {
            let (api, before) = (trusting(rig, &authority).build().unwrap(), server.connections());
            let (mut first, accepted) = (api.get(&url).into_future(), relay.accepted());
            drive_until(&mut first, || relay.accepted() > accepted).await;
            let _unpolled = (!is_dropped).then_some(first);
            until(|| server.connections() > before).await;
            api.get(&url).await.unwrap();
        }
    }
}

async fn a_burst_shares_a_failed_handshake(rig: Rig) {
    let authority = Authority::new("test");
    // In TLS 1.3 a client's certificate is refused only after the client has finished.
    for (name, asks_client, words) in
        [("other.test", false, "another name"), ("localhost", true, "")]
    {
        let (server, _) = authority.serve(name, 2100, asks_client);
        let relay = Relay::to(server.port, ms(20));
        let api = trusting(rig, &authority).build().unwrap();
        let call = api.get(format!("https://localhost:{}", relay.port));
        for outcome in join_all(vec![call; 100].into_iter().map(IntoFuture::into_future)).await {
            assert_fails(outcome, "ERR_NETWORK", words);
        }
        assert!(relay.accepted() < 10, "{} handshakes", relay.accepted());
    }
}

/// Connects to `port` after `delay_of` an attempt's number, or is refused if that gives `None`.
fn connector(
    port: u16,
    delay_of: fn(usize) -> Option<u64>,
) -> impl Fn(String, u16) -> axios::BoxFuture<'static, io::Result<smol::net::TcpStream>> {
    let count = AtomicUsize::new(0);
    move |_, _| {
        let delay = delay_of(count.fetch_add(1, SeqCst));
        Box::pin(async move {
            smol::Timer::after(ms(delay.unwrap_or(50))).await;
            delay.ok_or(io::ErrorKind::ConnectionRefused)?;
            smol::net::TcpStream::connect(("127.0.0.1", port)).await
        })
    }
}

async fn a_passing_failure_fails_only_the_call_that_it_was_begun_for(rig: Rig) {
    let (server, begun) = (Api::plain(), Arc::new(tokio::sync::Semaphore::new(0)));
    let (port, count, released) = (server.port, Arc::new(AtomicUsize::new(0)), begun.clone());
    let counted = count.clone();
    let connect = move |_, _| {
        let (is_first, released) = (counted.fetch_add(1, SeqCst) == 0, released.clone());
        async move {
            let _ = released.acquire().await;
            if is_first {
                Err(io::ErrorKind::ConnectionRefused.into())
            } else {
                smol::net::TcpStream::connect(("127.0.0.1", port)).await
            }
        }
    };
    let api = transport!(rig, .http2_prior_knowledge().connector(connect))
        .base_url("http://api.test")
        .build()
        .unwrap();
    let mut first = api.post("/").into_future();
    drive_until(&mut first, || count.load(SeqCst) > 0).await;
    let mut later = Box::pin(axios::all(vec![api.get("/"); 10]));
    assert!(futures::poll!(&mut later).is_pending());
    begun.close();
    assert_eq!(assert_fails(first.await, "ECONNREFUSED", "api.test:80").stage(), Stage::NotSent);
    later.await.unwrap();
}

async fn a_refused_backup_leaves_a_slow_attempt_alone(rig: Rig) {
    let server = Api::plain();
    let slow_then_refused = connector(server.port, |n| (n == 0).then_some(1200));
    let api = transport!(rig, .spare_attempts(true).connector(slow_then_refused)).build().unwrap();
    api.get("http://api.test").await.unwrap();
}

async fn calls_get_through_once_a_full_set_of_stalled_handshakes_is_past(rig: Rig) {
    let server = Api::plain();
    let stalling = connector(server.port, |n| Some(if n < 4 { 1_000_000 } else { 0 }));
    let builder = transport!(rig, .spare_attempts(true).connector(stalling)
        .max_connections_per_host(4).connect_timeout(ms(0)));
    let api = builder.build().unwrap();
    axios::all(vec![api.get("http://api.test"); 10]).await.unwrap();
}

async fn a_panic_in_the_connector_fails_its_calls(rig: Rig) {
    let api = transport!(rig, .connector(connector(0, |_| panic!("meant to")))).build().unwrap();
    assert_fails(api.get("http://api.test").await, "ERR_NETWORK", "connector panicked");
}

#[cfg(feature = "hyper")]
#[test]
fn paused_time_brings_no_timeout_that_nobody_set() {
    let authority = Authority::new("test");
    for (_relay, url, _server) in servers(&authority, 20) {
        let paused = tokio::runtime::Builder::new_current_thread()
            .enable_all()
            .start_paused(true)
            .build()
            .unwrap();
        paused.block_on(async {
            let (api, began) = (
                transport!(Rig::Hyper, .root_certificates(authority.pem())).build().unwrap(),
                tokio::time::Instant::now(),
            );
            axios::all(vec![api.get(&url); 3]).await.unwrap();
            assert_eq!(began.elapsed(), ms(0));
        });
    }
}

/// Serves each connection until it closes, and only then accepts the next.
fn one_at_a_time(background: &Background) -> u16 {
    let turn = Arc::new(tokio::sync::Mutex::new(()));
    background.listen("127.0.0.1:0", move |peer| {
        let turn = turn.clone();
        async move {
            let _turn = turn.lock().await;
            serve(peer, Options::default(), Arc::default()).await;
        }
    })
}

async fn a_spare_attempt_leaves_no_connection_to_occupy_the_server(rig: Rig) {
    for_each_version!(rig, .spare_attempts(true), .resolver(once_asked_twice()) => |builder, _| {
        let background = Background::new();
        let api = builder.base_url(format!("http://api.test:{}", one_at_a_time(&background)));
        let api = api.build().unwrap();
        for _ in 0..3 {
            api.get("/").await.unwrap();
            smol::Timer::after(ms(50)).await;
        }
    });
}

/// The attempt is in the middle of a poll when it is given up, so it still comes to an end.
#[cfg(feature = "hyper")]
#[test]
fn an_overtaken_attempt_that_ends_late_leaves_no_connection() {
    let background = Background::new();
    let port = one_at_a_time(&background);
    let begun = Arc::new(AtomicUsize::new(0));
    let connect = move |_, _| {
        let begun = begun.clone();
        async move {
            let stream = std::net::TcpStream::connect(("127.0.0.1", port))?;
            if begun.fetch_add(1, SeqCst) == 0 {
                futures::executor::block_on(until(|| begun.load(SeqCst) > 1));
                std::thread::sleep(ms(300));
            }
            smol::net::TcpStream::try_from(stream)
        }
    };
    let builder =
        transport!(Rig::Hyper, .spare_attempts(true).connector(connect).idle_timeout(ms(600_000)));
    let api = builder.timeout(ms(60_000)).build().unwrap();
    futures::executor::block_on(api.get("http://api.test").send()).unwrap();
}

/// A look-up that is slow enough to get a spare, and then answers both at once.
fn once_asked_twice() -> impl Fn(String) -> axios::BoxFuture<'static, io::Result<Vec<IpAddr>>> {
    let asked = Arc::new(tokio::sync::watch::Sender::new(0));
    move |_| {
        asked.send_modify(|count| *count += 1);
        let mut count = asked.subscribe();
        Box::pin(async move {
            count.wait_for(|&count| count >= 2).await.unwrap();
            Ok(vec![[127, 0, 0, 1].into()])
        })
    }
}

async fn an_address_that_stalls_in_tls_gives_way_to_the_hosts_others(rig: Rig) {
    // Other systems have only one loopback address.
    if !cfg!(target_os = "linux") {
        return;
    }
    let authority = Authority::new("test");
    let (server, url) = authority.serve("localhost", 2100, false);
    let _mute = [2, 3].map(|last| {
        std::net::TcpListener::bind(format!("127.0.0.{last}:{}", server.port)).unwrap()
    });
    let resolve = |_| async { Ok([2, 3, 1].map(|last| [127, 0, 0, last].into()).to_vec()) };
    for_each_version!(rig, .spare_attempts(true), .root_certificates(authority.pem()), .resolver(resolve), .connect_timeout(ms(0)) => |builder, _| {
        axios::all(vec![builder.build().unwrap().get(&url); 20]).await.unwrap();
    });
}

#[cfg(feature = "hyper")]
#[test]
fn a_token_refresh_works_against_a_server_that_takes_one_connection_at_a_time() {
    use std::io::{BufRead, BufReader, Write};
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        // Each call meets a 401, fetches a token and is sent again.
        let mut statuses = [401, 200, 200].into_iter().cycle();
        for peer in listener.incoming().take(20).flatten() {
            for _ in BufReader::new(&peer).lines().map_while(Result::ok).filter(String::is_empty) {
                let response =
                    format!("HTTP/1.1 {} X\r\nContent-Length: 0\r\n\r\n", statuses.next().unwrap());
                (&peer).write_all(response.as_bytes()).unwrap();
            }
        }
    });
    let auth = axios::layer::TokenRefresh::new(async |api| {
        api.get("/token").await.map(|_| "new".to_owned())
    });
    auth.set_token("old");
    let api = axios::builder().no_proxy().base_url(url).token_refresh(auth).build().unwrap();
    Rig::Hyper.block_on(async {
        for _ in 0..2 {
            api.get("/").await.unwrap();
        }
    });
}
