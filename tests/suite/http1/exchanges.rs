use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use axios::json;

use crate::rig::block_until_closed;
use crate::rig::{HALF, OK, Rig, assert_fails, drive_until, ms, until};
use crate::servers::stage::Stage;

on_adapters!(
    the_servers_status_text_and_folded_headers_come_back,
    a_post_that_meets_a_dying_connection_is_not_sent_twice,
    a_post_avoids_a_connection_that_closed_while_the_thread_was_blocked,
    bytes_that_arrive_on_an_idle_connection_are_never_taken_for_a_reply,
    idle_connections_expire_and_close_with_the_client,
    calls_past_the_cap_queue_in_order,
    an_error_response_is_received_even_if_the_upload_breaks,
    an_upload_that_is_accepted_early_is_still_sent_whole,
    heads_are_held_to_their_limits,
    a_streamed_body_avoids_a_kept_http10_connection,
    a_stream_of_any_accepted_status_stops_counting,
);

async fn the_servers_status_text_and_folded_headers_come_back(rig: Rig) {
    let (api, _stage) = rig
        .scripted(json!([["HTTP/1.1 200 Très bien\r\nX-A: b\r\n c\r\nContent-Length: 0\r\n\r\n"]]));
    let response = api.get("/").await.unwrap();
    assert_eq!(response.header("x-a"), Some("b c"));
    assert_eq!(response.status_text(), "Très bien");
}

async fn a_post_that_meets_a_dying_connection_is_not_sent_twice(rig: Rig) {
    let (api, stage) = rig.scripted(json!([[OK], [{"close": true}], [OK]]));
    api.get("/").await.unwrap();
    let error = assert_fails(api.post("/").body("x").await, "ERR_NETWORK", "Network Error: ");
    assert_eq!((error.stage(), stage.seen().len()), (axios::Stage::Sent, 2));
}

async fn a_post_avoids_a_connection_that_closed_while_the_thread_was_blocked(rig: Rig) {
    let (api, stage) = rig.scripted(json!([[OK, {"sleepMs": 50}, {"close": true}], [OK]]));
    api.get("/").await.unwrap();
    block_until_closed(|| stage.still_open() == 0);
    api.post("/").body("x").await.unwrap();
    assert_eq!(stage.seen().len(), 2);
}

async fn bytes_that_arrive_on_an_idle_connection_are_never_taken_for_a_reply(rig: Rig) {
    let stale = "HTTP/1.1 408 Timeout\r\nContent-Length: 0\r\n\r\n";
    for first in [
        json!([OK, {"sleepMs": 50}, stale, {"close": true}]),
        json!([format!("{OK}{stale}"), {"close": true}]),
    ] {
        let (api, stage) = rig.scripted(json!([first, [OK]]));
        api.get("/").await.unwrap();
        block_until_closed(|| stage.still_open() == 0);
        assert_eq!(api.get("/").await.unwrap().text(), "ok");
    }
}

async fn idle_connections_expire_and_close_with_the_client(rig: Rig) {
    let mut stage = Stage::new();
    stage.play(vec![vec![json!(OK)]; 3]);
    for builder in
        [transport!(rig, .idle_timeout(ms(50))), transport!(rig, .max_idle_connections(0))]
    {
        let api = builder.build().unwrap();
        api.get(stage.url()).await.unwrap();
        until(|| stage.still_open() == 0).await;
    }
    let api = transport!(rig).build().unwrap();
    api.get(stage.url()).await.unwrap();
    assert_eq!(stage.still_open(), 1);
    drop(api);
    until(|| stage.still_open() == 0).await;
}

async fn calls_past_the_cap_queue_in_order(rig: Rig) {
    let mut stage = Stage::new();
    stage.play([vec![vec![]], vec![vec![json!(OK)]; 20]].concat());
    let api = transport!(rig, .max_connections_per_host(1)).base_url(stage.url()).build().unwrap();
    let mut holder = api.get("/hold").into_future();
    drive_until(&mut holder, || stage.seen().len() == 1).await;
    let mut queued =
        Box::pin(axios::all((0..20).map(|n| api.get(format!("/{n}"))).collect::<Vec<_>>()));
    assert!(futures::poll!(&mut queued).is_pending());
    assert_fails(api.get("/late").timeout(ms(50)).await, "ECONNABORTED", "timeout");
    drop(holder);
    queued.await.unwrap();
    let order: Vec<_> = stage.seen()[1..].iter().map(|it| it["target"].clone()).collect();
    assert_eq!(order, (0..20).map(|n| format!("/{n}")).collect::<Vec<_>>());
    assert_eq!(stage.opened(), 2);
}

/// Starts a server that sends `reply` as soon as it has the request head, then passes the connection to `rest`.
fn hasty_server<T: Send + 'static>(
    reply: &'static str,
    rest: impl FnOnce(BufReader<std::net::TcpStream>) -> T + Send + 'static,
) -> (String, std::thread::JoinHandle<T>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let server = std::thread::spawn(move || {
        let mut peer = BufReader::new(listener.accept().unwrap().0);
        while peer.read_line(&mut String::new()).unwrap() > 2 {}
        peer.get_mut().write_all(reply.as_bytes()).unwrap();
        rest(peer)
    });
    (url, server)
}

async fn an_error_response_is_received_even_if_the_upload_breaks(rig: Rig) {
    for _ in 0..10 {
        let (url, _) = hasty_server("HTTP/1.1 413 Big\r\nContent-Length: 0\r\n\r\n", drop);
        assert_fails(
            transport!(rig).build().unwrap().post(url).body(vec![0; 30 << 20]).await,
            "ERR_BAD_REQUEST",
            "413",
        );
    }
}

async fn an_upload_that_is_accepted_early_is_still_sent_whole(rig: Rig) {
    let (url, server) =
        hasty_server(OK, |mut peer| std::io::copy(&mut peer, &mut std::io::sink()).unwrap());
    transport!(rig).build().unwrap().post(url).body(vec![0; 30 << 20]).await.unwrap();
    assert_eq!(server.join().unwrap(), 30 << 20);
}

async fn a_streamed_body_avoids_a_kept_http10_connection(rig: Rig) {
    let old = "HTTP/1.0 200 OK\r\nConnection: keep-alive\r\nContent-Length: 0\r\n\r\n";
    let (api, stage) = rig.scripted(json!([[old], [old], [OK]]));
    api.get("/").await.unwrap();
    api.get("/").await.unwrap();
    api.post("/").body(axios::Body::reader(&b"whole"[..])).await.unwrap();
    assert_eq!((&stage.seen()[2]["body"], stage.opened()), (&json!("whole"), 2));
}

async fn a_stream_of_any_accepted_status_stops_counting(rig: Rig) {
    let mut stage = Stage::new();
    stage.play(vec![vec![json!(HALF.replace("200", "404"))], vec![json!(OK)]]);
    let api =
        transport!(rig, .max_connections_per_host(1)).validate_status(|_| true).build().unwrap();
    let _unread = api.get(stage.url()).stream().await.unwrap();
    assert_eq!(api.get(stage.url()).await.unwrap().text(), "ok");
}

/// The "narrow pipe" is a Unix socket pair, which has a small buffer.
#[cfg(all(unix, feature = "hyper"))]
#[tokio::test]
async fn an_early_accepted_upload_ends_even_through_a_narrow_pipe() {
    use futures::{AsyncReadExt, AsyncWriteExt};
    let connect = |_, _| async {
        let (near, mut far) = smol::net::unix::UnixStream::pair()?;
        tokio::spawn(async move {
            far.read_exact(&mut [0; 10]).await?;
            far.write_all(OK.as_bytes()).await?;
            futures::io::copy(far, &mut futures::io::sink()).await
        });
        Ok(near)
    };
    let api = transport!(Rig::Hyper, .connector(connect)).timeout(ms(60_000)).build().unwrap();
    api.post("http://api.test").body(vec![0; 3 << 20]).await.unwrap();
}

async fn heads_are_held_to_their_limits(rig: Rig) {
    let head = |size: usize| {
        format!("HTTP/1.1 200 OK\r\nX: {}\r\nContent-Length: 2\r\n\r\nok", "v".repeat(size - 43))
    };
    let many = |count: usize| {
        HALF.replace(
            "Content-Length: 4",
            &format!("{}Content-Length: 2", "X: v\r\n".repeat(count - 1)),
        )
    };
    let (api, _stage) =
        rig.scripted(json!([[head(262_144)], [head(262_145)], [many(1000)], [many(1001)]]));
    assert_eq!(api.get("/").await.unwrap().text(), "ok");
    assert_fails(api.get("/").await, "ERR_NETWORK", "max_head_size of 262144");
    assert_eq!(api.get("/").await.unwrap().headers().len(), 1000);
    assert_fails(api.get("/").await, "ERR_NETWORK", "max_headers of 1000");
}
