//! When a request's body is sent.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axios::http::Response;
use axios::{Body, Client};
use futures::future::{Either, select};
use futures::stream;
use http_body_util::BodyExt;
use hyper::body::Buf;

use super::rig::{
    SOON, assert_fails, client_on, http3, http3_client_on, ms, respond, response, scene,
    serve_http, serve_http3, transport,
};
use crate::world::{advance, now, sleep};

/// Returns HTTP/1 and HTTP/2 clients for an echo server, which rejects `/reject` without reading
/// the body. On HTTP/1, hyper sends `100 Continue` when the body is first read.
fn clients_of_echo() -> [Client; 2] {
    serve_http(async |request| {
        if request.uri().path() == "/reject" {
            return response(413, "");
        }
        response(200, request.collect().await.unwrap_or_default().to_bytes())
    });
    [transport(), transport().http2_prior_knowledge()].map(client_on)
}

#[test]
fn under_expect_a_body_that_is_rejected_is_not_read() {
    scene(async || {
        for api in clients_of_echo() {
            let body = Body::reader(&b"once"[..]);
            let put = |path| api.put(path).header("expect", "100-Continue").body(body.clone());
            assert_fails(put("/reject").await, "ERR_BAD_REQUEST", "413");
            assert_eq!(put("/echo").await.unwrap().text(), "once");
        }
    });
}

#[test]
fn under_expect_a_body_waits_for_the_100_or_else_for_a_second() {
    scene(async || {
        // Over HTTP/2, this server never sends `100 Continue`.
        for (api, elapsed) in clients_of_echo().into_iter().zip([40, 1020]) {
            api.get("/").await.unwrap();
            let began = now();
            api.put("/").header("expect", "100-continue").body("x").await.unwrap();
            assert_eq!(now() - began, ms(elapsed));
        }
    });
}

#[test]
fn under_expect_a_body_waits_for_the_100_over_http3() {
    scene(async || {
        serve_http3(Default::default(), async |request, mut stream| {
            assert!(request.headers().contains_key("expect"));
            for status in [103, 100] {
                let has_waited = matches!(
                    select(sleep(SOON), Box::pin(stream.recv_data())).await,
                    Either::Left(_)
                );
                assert!(has_waited, "the body came before the {status}");
                stream
                    .send_response(Response::builder().status(status).body(()).unwrap())
                    .await
                    .ok()?;
            }
            assert_eq!(stream.recv_data().await.ok()??.chunk(), b"late");
            respond(stream, Response::new(())).await
        });
        let api = http3_client_on(http3(transport()).http3_only());
        api.put("/").header("expect", "100-continue").body("late").timeout(ms(500)).await.unwrap();
    });
}

#[test]
fn a_source_that_is_always_ready_does_not_outlast_the_timeout() {
    scene(async || {
        for api in clients_of_echo() {
            let taken = Arc::new(AtomicUsize::new(0));
            let counter = taken.clone();
            let slow = stream::iter((0..5000).map(move |_| {
                advance(ms(10));
                counter.fetch_add(1, SeqCst);
                std::io::Result::Ok(vec![0; 100])
            }));
            let call = api.post("/").body(Body::stream(slow)).timeout(SOON);
            assert_fails(call.await, "ECONNABORTED", "100ms");
            // Connecting took 20 ms.
            assert_eq!(taken.load(SeqCst), 8);
        }
    });
}
