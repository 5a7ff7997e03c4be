//! HTTP/3 calls that wait in a queue.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axios::layer::{Token, TokenRefresh};
use axios::{Body, http};
use futures::future::join_all;

use crate::rig::{Rig, until};
use crate::servers::quic::{Options, Quic, Stream, plainly, read_chunk, respond};

#[tokio::test]
async fn a_queued_stream_is_sent_with_the_token_that_was_fetched_meanwhile() {
    let answers = Arc::new(AtomicUsize::new(0));
    let counter = answers.clone();
    let quic = Quic::new(Options::default(), move |request, mut stream: Stream| {
        // The first token is valid for three calls.
        let is_spent = counter.fetch_add(1, SeqCst) >= 3;
        let is_refused = is_spent && request.headers()["authorization"] == "Bearer first";
        async move {
            while let Ok(Some(_)) = read_chunk(&mut stream).await {}
            respond(&mut stream, if is_refused { 401 } else { 200 }, "").await
        }
    });
    let auth = TokenRefresh::fetch(async |_| Ok(Token::new("second")));
    auth.set_token("first");
    let api = quic.client_on(quic.transport().max_connections_per_host(1));
    let api = api.create().token_refresh(auth).build().unwrap();
    let upload = |_| api.post("/").body(Body::reader(&b"once"[..])).send();
    let outcomes = join_all((0..200).map(upload)).await;
    // Exactly one upload gets the 401, and it fails because its body cannot be replayed.
    let failures = outcomes.iter().filter(|outcome| outcome.is_err()).count();
    assert_eq!(failures, 1);
    assert_eq!(answers.load(SeqCst), 200);
}

#[cfg(feature = "cookies")]
#[tokio::test]
async fn a_queued_call_is_sent_with_the_newest_cookie() {
    let answers = Arc::new(AtomicUsize::new(0));
    let quic = Quic::new(Options::default(), move |request, mut stream: Stream| {
        let number = answers.fetch_add(1, SeqCst);
        let is_newest =
            request.headers().get("cookie").is_some_and(|it| *it == format!("s={number}"));
        let head = http::Response::builder().status(if is_newest { 200 } else { 403 });
        let head = head.header("set-cookie", format!("s={}", number + 1)).body(()).unwrap();
        async move {
            stream.send_response(head).await.ok()?;
            stream.finish().await.ok()
        }
    });
    let api = quic.client_on(quic.transport().max_connections_per_host(1));
    let api = api.create().cookies(true).build().unwrap();
    let outcomes = join_all((0..50).map(|_| api.post("/").send())).await;
    // Only the first call fails, because it has no cookie yet.
    let failures = outcomes.iter().filter(|outcome| outcome.is_err()).count();
    assert_eq!(failures, 1);
}

#[test]
fn a_runtime_that_stands_still_keeps_no_permit_from_another() {
    let held = Arc::new(AtomicUsize::new(0));
    let counter = held.clone();
    let quic = Quic::new(Options::default(), move |request, stream| {
        let counter = counter.clone();
        async move {
            if request.uri().path() == "/never" {
                counter.fetch_add(1, SeqCst);
                std::future::pending::<()>().await;
            }
            plainly(request, stream).await
        }
    });
    let api = quic.client_on(quic.transport().max_connections_per_host(4));
    let idle = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    idle.block_on(async {
        for _ in 0..8 {
            tokio::spawn(api.get("/never").send());
        }
        until(|| held.load(SeqCst) == 4).await;
    });
    Rig::Hyper.block_on(api.get("/").send()).unwrap();
}
