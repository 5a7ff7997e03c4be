//! HTTP/2 connections that fall silent, break, refuse streams or are far away.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};
use std::time::Instant;

use axios::http::Version;
use axios::{Bytes, Stage};
use h2::server::SendResponse;
use h2::{Reason, RecvStream};

use crate::rig::{Log, Rig, assert_fails, drive_until, ms};
use crate::servers::api::{Api, Background, Options};
use crate::servers::relay::Relay;

on_adapters!(
    a_silent_connection_takes_no_new_calls,
    a_silent_connection_is_closed_and_only_what_is_safe_goes_again,
    a_slow_server_that_answers_pings_is_waited_for,
    a_lost_connection_is_replaced_by_one,
    a_refused_stream_goes_again_after_pauses,
    a_host_that_requires_http1_gets_it,
    the_window_grows_on_a_long_path,
    few_streams_share_a_window_that_has_grown,
);

/// Serves HTTP/2 without TLS, frame by frame.
pub fn serve<F: Future<Output: Send> + Send + 'static>(
    background: &Background,
    answer: impl Fn(RecvStream, SendResponse<Bytes>) -> F + Clone + Send + 'static,
) -> u16 {
    background.listen("127.0.0.1:0", move |peer| serve_one(peer, answer.clone()))
}

async fn serve_one<F: Future<Output: Send> + Send + 'static>(
    peer: tokio::net::TcpStream,
    answer: impl Fn(RecvStream, SendResponse<Bytes>) -> F,
) -> Option<()> {
    let mut connection =
        h2::server::Builder::new().max_send_buffer_size(64 << 20).handshake(peer).await.ok()?;
    loop {
        let (request, respond) = connection.accept().await?.ok()?;
        tokio::spawn(answer(request.into_body(), respond));
    }
}

fn url(port: u16) -> String {
    format!("http://127.0.0.1:{port}")
}

async fn a_silent_connection_takes_no_new_calls(rig: Rig) {
    let server = Api::plain();
    let relay = Relay::to(server.port, ms(0));
    let builder = transport!(rig, .http2_prior_knowledge().http2_pings(ms(100), ms(1_000_000)));
    let api = builder.base_url(url(relay.port)).build().unwrap();
    axios::all(vec![api.get("/"); 2]).await.unwrap();
    relay.silence(|number, _| number == 0);
    let mut stuck = api.get("/").into_future();
    assert!(futures::poll!(&mut stuck).is_pending());
    for attempt in 1..50 {
        if api.get("/").timeout(ms(100 * attempt)).await.is_ok() {
            return assert!(futures::poll!(&mut stuck).is_pending());
        }
    }
    panic!("it is still used");
}

async fn a_silent_connection_is_closed_and_only_what_is_safe_goes_again(rig: Rig) {
    let server = Api::plain();
    let relay = Relay::to(server.port, ms(0));
    let builder = transport!(rig, .http2_prior_knowledge().http2_pings(ms(1000), ms(3000)));
    let api = builder.base_url(url(relay.port)).build().unwrap();
    axios::all(vec![api.get("/"); 2]).await.unwrap();
    let mut unread = api.get("/endless").stream().await.unwrap();
    let hung = || server.counts.hung.load(SeqCst);
    let mut read = api.get("/hang-if-first").into_future();
    let mut written = api.post("/hang").into_future();
    drive_until(&mut read, || hung() == 1).await;
    drive_until(&mut written, || hung() == 2).await;
    // Only now, since a late ping would send the calls to another connection.
    relay.silence(|number, _| number == 0);
    let error = assert_fails(written.await, "ERR_NETWORK", "did not answer a ping");
    assert_eq!(error.stage(), Stage::Sent);
    read.await.unwrap();
    let ending = async {
        loop {
            unread.chunk().await?.unwrap();
        }
    };
    assert_fails::<()>(ending.await, "ERR_NETWORK", "did not answer a ping");
}

async fn a_slow_server_that_answers_pings_is_waited_for(rig: Rig) {
    let background = Background::new();
    let port = serve(&background, async |_, mut respond| {
        tokio::time::sleep(ms(2500)).await;
        respond.send_response(Default::default(), true).ok()
    });
    let api =
        transport!(rig, .http2_prior_knowledge().http2_pings(ms(50), ms(1500))).build().unwrap();
    api.post(url(port)).await.unwrap();
}

async fn a_lost_connection_is_replaced_by_one(rig: Rig) {
    let server = Api::plain();
    let relay = Relay::to(server.port, ms(20));
    let api = transport!(rig, .http2_prior_knowledge()).base_url(url(relay.port)).build().unwrap();
    axios::all(vec![api.get("/"); 2]).await.unwrap();
    let mut calls = Box::pin(axios::all(vec![api.get("/hang"); 120]));
    drive_until(&mut calls, || server.counts.held.load(SeqCst) == 120).await;
    relay.cut();
    drive_until(&mut calls, || {
        server.counts.held.load(SeqCst) == 120 && server.counts.hung.load(SeqCst) == 240
    })
    .await;
    assert!(relay.accepted() <= 4, "{} connections", relay.accepted());
}

async fn a_refused_stream_goes_again_after_pauses(rig: Rig) {
    let (background, times) = (Background::new(), Log::new());
    let note = times.writer();
    let port = serve(&background, move |_, mut respond| {
        note(Instant::now());
        async move { respond.send_reset(Reason::REFUSED_STREAM) }
    });
    let api = transport!(rig, .http2_prior_knowledge()).build().unwrap();
    assert_eq!(
        assert_fails(api.post(url(port)).await, "ERR_NETWORK", "refused").stage(),
        Stage::NotSent
    );
    let times = times.read();
    assert_eq!(times.len(), 9);
    assert!(times.windows(2).zip(0..).all(|(pair, n)| pair[1] - pair[0] >= ms(10 << n)));
}

async fn a_host_that_requires_http1_gets_it(rig: Rig) {
    let (background, refusals) = (Background::new(), Arc::new(AtomicUsize::new(0)));
    let counted = refusals.clone();
    let port = background.listen("127.0.0.1:0", move |peer| {
        let counted = counted.clone();
        async move {
            let mut start = [0; 2];
            peer.peek(&mut start).await.ok()?;
            if &start != b"PR" {
                crate::servers::api::serve(peer, Options::default(), Arc::default()).await;
                return None;
            }
            let refuse = move |_, mut respond: SendResponse<Bytes>| {
                counted.fetch_add(1, SeqCst);
                async move { respond.send_reset(Reason::HTTP_1_1_REQUIRED) }
            };
            serve_one(peer, refuse).await
        }
    });
    let api = transport!(rig, .http2_prior_knowledge()).base_url(url(port)).build().unwrap();
    for _ in 0..3 {
        let response = api.post("/echo").body("once").await.unwrap();
        assert_eq!((response.version(), response.text()), (Version::HTTP_11, "once"));
    }
    assert_eq!(refusals.load(SeqCst), 1);
}

/// Gives a relay to a server of 400 kB, and the window that each of its streams began with.
fn far_server(background: &Background) -> (Relay, Log<usize>) {
    let windows = Log::new();
    let note = windows.writer();
    let port = serve(background, move |_, mut respond| {
        let note = note.clone();
        async move {
            let mut stream = respond.send_response(Default::default(), false).ok()?;
            stream.reserve_capacity(64 << 20);
            note(stream.capacity());
            stream.send_data(vec![0; 400_000].into(), true).ok()
        }
    });
    (Relay::to(port, ms(50)), windows)
}

async fn the_window_grows_on_a_long_path(rig: Rig) {
    for (largest, expected) in [(40_000, 40_000..=40_000), (160_000, 80_000..=160_000)] {
        let background = Background::new();
        let (relay, windows) = far_server(&background);
        let api = transport!(rig, .http2_prior_knowledge().http2_window(40_000, largest))
            .build()
            .unwrap();
        api.get(url(relay.port)).await.unwrap();
        drop(api.get(url(relay.port)).stream().await.unwrap());
        assert!(expected.contains(&windows.read()[1]), "{:?}", windows.read());
    }
}

async fn few_streams_share_a_window_that_has_grown(rig: Rig) {
    let background = Background::new();
    let (relay, windows) = far_server(&background);
    let api =
        transport!(rig, .http2_prior_knowledge().http2_window(40_000, 160_000)).build().unwrap();
    api.get(url(relay.port)).await.unwrap();
    let _unread = axios::all(vec![api.get(url(relay.port)).stream(); 20]).await.unwrap();
    let grown: usize = windows.read().into_iter().filter(|&window| window > 40_000).sum();
    assert!((1..=320_000).contains(&grown), "{:?}", windows.read());
}

#[cfg(feature = "hyper")]
#[test]
fn by_default_a_late_ping_fails_no_call() {
    let background = Background::new();
    let port = background.listen("127.0.0.1:0", async |peer| {
        let mut connection = h2::server::handshake(peer).await.ok()?;
        let (_request, mut respond) = connection.accept().await?.ok()?;
        // It reads nothing meanwhile, for longer than the 15 s between pings and their lateness.
        tokio::time::sleep(ms(19_000)).await;
        respond.send_response(Default::default(), true).ok()?;
        connection.accept().await.map(drop)
    });
    let api = transport!(Rig::Hyper, .http2_prior_knowledge()).build().unwrap();
    Rig::Hyper.block_on(api.post(url(port)).send()).unwrap();
}
