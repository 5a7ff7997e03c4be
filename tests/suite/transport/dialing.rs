//! Connections that are slow to open, or fail to.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axios::{ClientBuilder, Stage};
use futures::future::join_all;

use crate::rig::{Rig, assert_fails, drive_until, ms, until};
use crate::servers::api::{Api, Options};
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
    transport!(rig, .root_certificates(authority.pem()).connect_timeout(ms(0)))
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
    let api = transport!(rig, .connector(connector(server.port, |n| (n == 0).then_some(1200))))
        .build()
        .unwrap();
    api.get("http://api.test").await.unwrap();
}

async fn calls_get_through_once_a_full_set_of_stalled_handshakes_is_past(rig: Rig) {
    let server = Api::plain();
    let stalling = connector(server.port, |n| Some(if n < 4 { 1_000_000 } else { 0 }));
    let api =
        transport!(rig, .connector(stalling).max_connections_per_host(4).connect_timeout(ms(0)))
            .build()
            .unwrap();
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
