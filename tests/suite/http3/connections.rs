//! Connections under load, in silence, and as they end.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures::future::join_all;
use futures::{StreamExt, stream};

use crate::rig::{Log, ms, until};
use crate::servers::quic::{Options, Quic, Stream, plainly, respond};

/// Answers with the caller's token, and counts its answers.
fn counting(options: Options) -> (Quic, Arc<AtomicUsize>) {
    let count = Arc::new(AtomicUsize::new(0));
    let counter = count.clone();
    let quic = Quic::new(options, move |request, mut stream: Stream| {
        counter.fetch_add(1, SeqCst);
        let token = request.headers()["authorization"].as_bytes().to_vec();
        async move { respond(&mut stream, 200, token).await }
    });
    (quic, count)
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_thousand_posts_of_two_users_arrive_once_each_with_and_without_goaway() {
    for requests_per_connection in [None, Some(150), Some(10)] {
        let (quic, count) = counting(Options { requests_per_connection, ..Options::default() });
        let api = quic.client();
        let post =
            |number: usize| api.post("/").bearer_auth((number % 2).to_string()).body("order");
        let outcomes = join_all((0..1000).map(|number| tokio::spawn(post(number).send()))).await;
        for (number, outcome) in outcomes.into_iter().enumerate() {
            assert_eq!(outcome.unwrap().unwrap().text(), format!("Bearer {}", number % 2));
        }
        assert_eq!(count.load(SeqCst), 1000);
        assert!(requests_per_connection.is_none() || quic.connections() > 5);
    }
}

#[tokio::test]
async fn streams_that_nobody_reads_do_not_hold_up_other_calls() {
    let quic = Quic::new(
        Options { max_streams: Some(2), ..Options::default() },
        async |_, mut stream: Stream| {
            stream.send_response(axios::http::Response::new(())).await.unwrap();
            std::future::pending::<()>().await;
        },
    );
    let api = quic.client_on(quic.transport().max_connections_per_host(1));
    let mut open = Vec::new();
    for _ in 0..5 {
        open.push(api.get("/").stream().await.unwrap());
    }
    assert_eq!(quic.connections(), 3);
}

#[tokio::test]
async fn the_hosts_limit_holds_and_calls_that_nobody_polls_do_not_keep_it() {
    let busy = Arc::new((AtomicUsize::new(0), AtomicUsize::new(0)));
    let shared = busy.clone();
    let quic = Quic::new(Options::default(), move |request, stream| {
        let shared = shared.clone();
        async move {
            shared.1.fetch_max(shared.0.fetch_add(1, SeqCst) + 1, SeqCst);
            tokio::time::sleep(ms(5)).await;
            shared.0.fetch_sub(1, SeqCst);
            plainly(request, stream).await
        }
    });
    let api = quic.client_on(quic.transport().max_connections_per_host(4));
    let mut calls = stream::iter(0..30).map(|_| api.get("/").send()).buffer_unordered(10);
    while let Some(response) = calls.next().await {
        response.unwrap();
        api.get("/").await.unwrap();
    }
    assert!(busy.1.load(SeqCst) <= 4);
}

#[tokio::test]
async fn an_open_request_keeps_its_connection_alive_and_one_that_idled_out_is_replaced() {
    let options = Options { idle_timeout: Some(ms(3000)), ..Options::default() };
    let quic = Quic::new(options, async |request, stream| {
        if request.uri().path() == "/slow" {
            tokio::time::sleep(ms(7000)).await;
        }
        plainly(request, stream).await
    });
    let api = quic.client();
    api.post("/slow").await.unwrap();
    assert_eq!(quic.connections(), 1);
    // The runtime stands still, so the connection's own timer cannot tell.
    std::thread::sleep(ms(3500));
    api.post("/").await.unwrap();
    assert_eq!(quic.connections(), 2);
}

#[tokio::test]
async fn a_connection_closes_after_the_idle_timeout_and_with_its_client() {
    let log = Log::new();
    let write = log.writer();
    let quic = Quic::raw(Options::default(), move |connection| {
        let write = write.clone();
        async move {
            let (mut send, _receive) = connection.accept_bi().await.unwrap();
            send.write_all(super::exchanges::HEAD).await.unwrap();
            drop(send);
            write(connection.closed().await.to_string());
        }
    });
    let kept = quic.client_on(quic.transport().idle_timeout(ms(300)));
    kept.get("/").await.unwrap();
    quic.client().get("/").await.unwrap();
    until(|| log.read() == ["closed by peer: 256"; 2]).await;
}

#[tokio::test]
async fn a_goaway_counts_even_when_the_close_is_seen_with_it() {
    let count = Arc::new(AtomicUsize::new(0));
    let counter = count.clone();
    let quic = Quic::raw(Options::default(), move |connection| {
        let counter = counter.clone();
        async move {
            let (mut send, _receive) = connection.accept_bi().await.unwrap();
            if counter.fetch_add(1, SeqCst) > 0 {
                send.write_all(super::exchanges::HEAD).await.unwrap();
                drop(send);
                return drop(connection.closed().await);
            }
            let mut control = connection.open_uni().await.unwrap();
            control.write_all(b"\0\x04\0\x07\x01\0").await.unwrap();
            while connection.stats().frame_tx.stream == 0 {
                tokio::time::sleep(ms(5)).await;
            }
            connection.close(0x100_u32.into(), b"");
        }
    });
    let api = quic.client();
    let mut call = api.post("/").send();
    crate::rig::drive_until(&mut call, || count.load(SeqCst) > 0).await;
    std::thread::sleep(ms(300));
    call.await.unwrap();
}

#[tokio::test(flavor = "multi_thread", worker_threads = 1)]
async fn a_call_just_after_the_servers_close_takes_a_new_connection() {
    let quic = Quic::raw(Options::default(), async |connection| {
        let (mut send, _receive) = connection.accept_bi().await.unwrap();
        send.write_all(super::exchanges::HEAD).await.unwrap();
        tokio::time::sleep(ms(100)).await;
        connection.close(0x100_u32.into(), b"");
    });
    let api = quic.client();
    let calls = tokio::spawn(async move {
        for _ in 0..5 {
            assert!(api.get("/").await.is_err());
        }
    });
    calls.await.unwrap();
    assert!(quic.connections() >= 5);
}
