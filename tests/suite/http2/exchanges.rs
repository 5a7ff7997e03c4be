use std::sync::atomic::Ordering::SeqCst;

use axios::{Body, Client};

use crate::rig::block_until_closed;
use crate::rig::{Rig, assert_fails, drive_until, until};
use crate::servers::api::{Api, Background, Options};

on_adapters!(
    calls_share_one_connection,
    large_bodies_flow_both_ways,
    posts_survive_goaway,
    trailers_follow_a_body_on_either_version,
    dropping_a_call_resets_its_stream,
    unread_streams_do_not_block_later_calls,
    heads_are_held_to_their_limits,
    endless_early_hints_are_cut_off,
    a_cold_burst_gets_past_a_limit_of_one_stream,
    a_post_avoids_a_connection_that_closed_while_the_thread_was_blocked,
);

fn start(rig: Rig, options: Options) -> (Client, Api) {
    let server = Api::start(options);
    (transport!(rig, .http2_prior_knowledge()).base_url(server.url()).build().unwrap(), server)
}

async fn calls_share_one_connection(rig: Rig) {
    let (api, server) = start(rig, Options::default());
    let call = || api.get("/about").header("host", "other.test").header("connection", "keep-alive");
    for response in axios::all((0..50).map(|_| call()).collect::<Vec<_>>()).await.unwrap() {
        assert_eq!(response.version(), axios::http::Version::HTTP_2);
        assert_eq!(response.data()["uri"], "http://other.test/about");
    }
    assert_eq!(server.used_connections(), 1);
}

async fn large_bodies_flow_both_ways(rig: Rig) {
    let (api, _server) = start(rig, Options::default());
    let bytes: Vec<u8> = (0..6_000_000_u32).map(|n| (n % 251) as u8).collect();
    let streamed = Body::reader(futures::io::Cursor::new(bytes.clone()));
    let (a, b) =
        axios::all((api.put("/echo").body(bytes.clone()), api.put("/echo").body(streamed)))
            .await
            .unwrap();
    assert!(*a.bytes() == bytes && *b.bytes() == bytes);
}

async fn posts_survive_goaway(rig: Rig) {
    let (api, server) =
        start(rig, Options { requests_per_connection: Some(20), ..Options::default() });
    let calls: Vec<_> = (0..1000).map(|n| api.post("/echo").json(&n)).collect();
    for (n, response) in axios::all(calls).await.unwrap().iter().enumerate() {
        assert_eq!(response.json::<usize>().unwrap(), n);
    }
    assert!(server.used_connections() > 3);
}

async fn dropping_a_call_resets_its_stream(rig: Rig) {
    let (api, server) = start(rig, Options::default());
    let held = || server.counts.held.load(SeqCst);
    for _ in 0..5 {
        drive_until(&mut api.get("/hang").into_future(), || held() == 1).await;
        until(|| held() == 0).await;
    }
    api.get("/about").await.unwrap();
}

async fn unread_streams_do_not_block_later_calls(rig: Rig) {
    let (api, server) = start(rig, Options { max_streams: Some(2), ..Options::default() });
    let mut unread = Vec::new();
    for _ in 0..5 {
        unread.push(api.get("/endless").stream().await.unwrap());
    }
    assert_eq!(api.post("/echo").body("through").await.unwrap().text(), "through");
    assert!(server.counts.poured.load(SeqCst) < 20 << 20);
}

async fn heads_are_held_to_their_limits(rig: Rig) {
    let (api, _server) = start(rig, Options::default());
    api.get("/headers?900x250").await.unwrap();
    assert_fails(api.get("/headers?1001x1").await, "ERR_NETWORK", "max_headers of 1000");
    assert_fails(api.get("/headers?30x10000").await, "ERR_NETWORK", "max_head_size");
    assert_fails(api.get("/headers?500x10000").await, "ERR_NETWORK", "max_head_size");
}

async fn a_cold_burst_gets_past_a_limit_of_one_stream(rig: Rig) {
    let (api, _server) = start(rig, Options { max_streams: Some(1), ..Options::default() });
    let streams =
        axios::all((0..20).map(|_| api.get("/endless").stream()).collect::<Vec<_>>()).await;
    assert!(streams.unwrap().iter().all(|stream| stream.status() == 200));
}

async fn a_post_avoids_a_connection_that_closed_while_the_thread_was_blocked(rig: Rig) {
    let (background, closed) = (Background::new(), crate::rig::Log::new());
    let note = closed.writer();
    let (close, may_close) = tokio::sync::watch::channel(());
    let port = background.listen("127.0.0.1:0", move |peer| {
        let note = note.clone();
        let mut may_close = may_close.clone();
        may_close.mark_unchanged();
        async move {
            let mut connection = h2::server::handshake(peer).await.ok()?;
            let (_request, mut respond) = connection.accept().await?.ok()?;
            respond.send_response(Default::default(), true).ok()?;
            tokio::select! {
                _ = connection.accept() => {}
                _ = may_close.changed() => {}
            }
            drop(connection);
            note(());
            Some(())
        }
    });
    let api = transport!(rig, .http2_prior_knowledge())
        .base_url(format!("http://127.0.0.1:{port}"))
        .build()
        .unwrap();
    api.get("/").await.unwrap();
    close.send_replace(());
    block_until_closed(|| closed.read().len() == 1);
    api.post("/").await.unwrap();
}

async fn endless_early_hints_are_cut_off(rig: Rig) {
    let background = Background::new();
    let port = background.listen("127.0.0.1:0", |peer| async {
        let mut connection = h2::server::handshake(peer).await.ok()?;
        let (_, mut respond) = connection.accept().await?.ok()?;
        for _ in 0..20_000 {
            respond
                .send_informational(axios::http::Response::builder().status(103).body(()).unwrap())
                .ok()?;
        }
        connection.accept().await.map(drop)
    });
    let api = transport!(rig, .http2_prior_knowledge()).build().unwrap();
    assert_fails(api.get(format!("http://127.0.0.1:{port}")).await, "ERR_NETWORK", "max_head_size");
}

async fn trailers_follow_a_body_on_either_version(rig: Rig) {
    let background = Background::new();
    let port = crate::http2::failures::serve(&background, async |_, mut respond| {
        let mut stream = respond.send_response(Default::default(), false).ok()?;
        stream.send_data("ok".into(), false).ok()?;
        stream.send_trailers([("sum".try_into().unwrap(), 7.into())].into_iter().collect()).ok()
    });
    let http2 =
        transport!(rig, .http2_prior_knowledge()).base_url(format!("http://127.0.0.1:{port}"));
    let chunked =
        "HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\nSum: 7\r\n\r\n";
    let (http1, _stage) = rig.scripted(axios::json!([[chunked], [chunked], [crate::rig::OK]]));
    for api in [&http2.build().unwrap(), &http1] {
        assert_eq!(api.get("/").await.unwrap().trailers().unwrap()["sum"], "7");
        let mut stream = api.get("/").stream().await.unwrap();
        while stream.chunk().await.unwrap().is_some() {}
        assert_eq!(stream.trailers().unwrap()["sum"], "7");
    }
    let plain = http1.get("/").await.unwrap();
    assert_eq!((plain.trailers(), plain.content_length()), (None, Some(2)));
}
