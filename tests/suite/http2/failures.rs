//! HTTP/2 servers that stop responding or require HTTP/1. Timing-sensitive cases are in `tests/simulation`.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axios::Bytes;
use axios::http::Version;
use h2::server::SendResponse;
use h2::{Reason, RecvStream};

use crate::rig::{Rig, assert_fails, ms};
use crate::servers::api::{Background, Options};

on_adapters!(a_connection_that_answers_no_ping_is_closed, a_host_that_requires_http1_gets_it);

/// Starts a cleartext h2 server that passes each stream to `answer`, and returns its port.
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

async fn a_connection_that_answers_no_ping_is_closed(rig: Rig) {
    let background = Background::new();
    let port = background.listen("127.0.0.1:0", async |peer| {
        let mut connection = h2::server::handshake(peer).await.ok()?;
        let _request = connection.accept().await;
        std::future::pending::<Option<()>>().await
    });
    let api =
        transport!(rig, .http2_prior_knowledge().http2_pings(ms(50), ms(50))).build().unwrap();
    assert_fails(api.post(url(port)).await, "ERR_NETWORK", "did not answer a ping");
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
