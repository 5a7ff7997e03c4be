//! Response bodies that arrive slowly or are never read.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axios::Bytes;
use axios::http::Response;
use axum::body::Body;
use futures::{FutureExt, StreamExt, poll, stream};

use super::rig::{
    MINUTE, SOON, assert_fails, client_on, ms, response, scene, serve_http, transport,
};
use crate::net::TCP_BUFFER_SIZE;
use crate::world::{now, sleep};

/// Serves an endless body at `/endless`. Returns a counter of the bytes that hyper's server has consumed.
fn serve_endless() -> Arc<AtomicUsize> {
    let sent = Arc::new(AtomicUsize::new(0));
    let counter = sent.clone();
    serve_http(move |request| {
        let counter = counter.clone();
        let endless = stream::repeat_with(move || {
            counter.fetch_add(65_536, SeqCst);
            std::io::Result::Ok(Bytes::from_static(&[0; 65_536]))
        });
        let body =
            if request.uri() == "/endless" { Body::from_stream(endless) } else { "through".into() };
        async { response(200, body) }
    });
    sent
}

#[test]
fn unread_streams_hold_back_the_server_but_not_other_calls() {
    scene(async || {
        let sent = serve_endless();
        let api = client_on(transport().max_connections_per_host(1));
        let _unread = api.get("/endless").stream().await.unwrap();
        let mut half_read = api.get("/endless").stream().await.unwrap();
        half_read.chunk().await.unwrap();
        sleep(MINUTE).await;
        assert_eq!(api.post("/").await.unwrap().text(), "through");
        // Both responses have filled their socket buffers. The remaining bytes are in hyper's buffers.
        assert_eq!(sent.load(SeqCst) / TCP_BUFFER_SIZE, 2);
    });
}

#[test]
fn an_unpolled_call_whose_body_cannot_be_read_ahead_releases_its_permit() {
    for is_oversized in [true, false] {
        scene(async move || {
            let sent = serve_endless();
            let api = client_on(transport().max_connections_per_host(1));
            let endless = api.get("/endless");
            let endless = if is_oversized {
                endless.max_content_length(1000)
            } else {
                endless.max_rate(None, 1000)
            };
            let mut unpolled = endless.send();
            assert!(poll!(&mut unpolled).is_pending());
            api.get("/").await.unwrap();
            assert_eq!((now().as_secs(), sent.load(SeqCst) / TCP_BUFFER_SIZE), (5, 1));
            if is_oversized {
                assert_fails(unpolled.await, "ERR_BAD_RESPONSE", "maxContentLength");
            }
        });
    }
}

#[test]
fn a_stream_that_keeps_coming_may_outlast_the_timeout() {
    scene(async || {
        serve_http(async |_| {
            let letters =
                stream::iter(["a", "b", "c"]).then(|letter| sleep(MINUTE).map(move |()| letter));
            response(200, Body::from_stream(letters.map(std::io::Result::Ok)))
        });
        for transport in [transport(), transport().http2_prior_knowledge()] {
            let call = client_on(transport).get("/").timeout(SOON).stall_timeout(2 * MINUTE);
            let mut response = call.stream().await.unwrap();
            for letter in ["a", "b", "c"] {
                assert_eq!(response.chunk().await.unwrap().unwrap(), letter);
            }
        }
    });
}

#[test]
fn a_download_that_falls_silent_is_resumed() {
    scene(async || {
        serve_http(async |request| {
            let head = Response::builder().header("etag", "\"1\"");
            let Some(range) = request.headers().get("range") else {
                let half = stream::iter([std::io::Result::Ok("ab")]).chain(stream::pending());
                return head.header("content-length", 4).body(Body::from_stream(half)).unwrap();
            };
            assert_eq!(range, "bytes=2-");
            head.status(206).header("content-range", "bytes 2-3/4").body("cd".into()).unwrap()
        });
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("file");
        client_on(transport()).get("/").stall_timeout(ms(3000)).download(&path).await.unwrap();
        assert_eq!(std::fs::read(path).unwrap(), b"abcd");
    });
}
