//! HTTP/3 connections under load and while closing. Timing-sensitive cases are in `tests/simulation`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use futures::future::join_all;

use crate::rig::{Log, ms, until};
use crate::servers::quic::{Options, Quic, Stream, respond};

/// Starts a server that echoes the `Authorization` header. Also returns a request counter.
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
