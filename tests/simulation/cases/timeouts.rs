//! `stall_timeout` and `total_timeout` on the transports.

use std::future::pending;
use std::time::Duration;

use axios::http::Response;
use axios::{Bytes, Client, Stage};
use axum::body::Body;
use futures::future::join_all;
use futures::{FutureExt, StreamExt, poll, stream};
use hyper::body::Buf;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::rig::*;
use crate::world::{now, sleep};
use crate::{listen, net};

const LIMIT: Duration = Duration::from_secs(5);
const UPLOAD_SIZE: usize = 8 << 20;

/// Returns a client for each protocol. The server takes `per_step` to read each 32 KiB of the
/// request body, and then `to_respond` to respond.
fn clients(per_step: Duration, to_respond: Duration) -> [Client; 3] {
    let time_for = move |size: usize| sleep(per_step * size as u32 / 32_768);
    serve_http(move |request| async move {
        let mut body = Body::new(request.into_body()).into_data_stream();
        while let Some(Ok(chunk)) = body.next().await {
            time_for(chunk.len()).await;
        }
        sleep(to_respond).await;
        response(200, "")
    });
    serve_http3(Default::default(), move |_, mut stream| async move {
        while let Some(chunk) = stream.recv_data().await.ok()? {
            time_for(chunk.remaining()).await;
        }
        sleep(to_respond).await;
        respond(stream, Response::new(())).await
    });
    let one_at_a_time = || transport().max_connections_per_host(1);
    [
        client_on(one_at_a_time()),
        client_on(one_at_a_time().http2_prior_knowledge()),
        http3_client_on(http3(one_at_a_time()).http3_only()),
    ]
}

#[test]
fn a_stall_timeout_ends_a_blocked_upload_and_the_wait_for_a_head() {
    scene(async || {
        for api in clients(60 * MINUTE, 60 * MINUTE) {
            for size in [0, UPLOAD_SIZE] {
                let began = now();
                let outcome = api.post("/").body(vec![0; size]).stall_timeout(LIMIT).await;
                let error = assert_fails(outcome, "ECONNABORTED", "stall timeout of 5000ms");
                assert_eq!((error.stage(), (now() - began).as_secs()), (Stage::Sent, 5));
            }
        }
    });
}

#[test]
fn a_stall_timeout_spares_a_slow_upload_that_keeps_moving() {
    scene(async || {
        for api in clients(ms(60), ms(0)) {
            let began = now();
            api.post("/").body(vec![0; UPLOAD_SIZE]).stall_timeout(LIMIT).await.unwrap();
            assert_eq!((now() - began).as_secs(), 15);
        }
    });
}

#[test]
fn a_stall_timeout_ends_an_upload_whose_source_falls_silent() {
    scene(async || {
        for api in clients(ms(0), ms(0)) {
            let source =
                stream::iter([std::io::Result::Ok(Bytes::from("a"))]).chain(stream::pending());
            let call = api.post("/").body(axios::Body::stream(source)).stall_timeout(LIMIT);
            assert_fails(call.await, "ECONNABORTED", "stall timeout");
        }
    });
}

#[test]
fn a_wait_for_a_host_counts_against_the_total_timeout_but_is_no_stall() {
    scene(async || {
        for api in clients(ms(0), ms(3000)) {
            let calls = (0..10).map(|_| api.post("/").stall_timeout(LIMIT).send());
            assert!(join_all(calls).await.iter().all(Result::is_ok));

            let began = now();
            let calls = (0..10).map(|_| api.post("/").total_timeout(LIMIT).send());
            let outcomes = join_all(calls).await;
            assert_eq!(outcomes.iter().filter(|outcome| outcome.is_ok()).count(), 1);
            assert_eq!(now() - began, LIMIT);
        }
    });
}

#[test]
fn a_stalled_call_that_is_not_polled_releases_its_permit() {
    for path in ["/silent", "/half"] {
        scene(async move || {
            serve_http(async |request| match request.uri().path() {
                "/silent" => pending().await,
                "/half" => response(
                    200,
                    Body::from_stream(
                        stream::iter([std::io::Result::Ok("a")]).chain(stream::pending()),
                    ),
                ),
                _ => response(200, ""),
            });
            let api = client_on(transport().max_connections_per_host(1));
            let mut unpolled = api.get(path).stall_timeout(LIMIT).send();
            assert!(poll!(&mut unpolled).is_pending());
            api.get("/").await.unwrap();
            assert_eq!(now().as_secs(), 5);
            assert_fails(unpolled.await, "ECONNABORTED", "stall timeout");
        });
    }
}

#[test]
fn a_caller_that_comes_back_late_has_not_stalled() {
    scene(async || {
        serve_http(ok);
        for transport in [transport(), transport().http2_prior_knowledge()] {
            let api = client_on(transport);
            for _connection_is_new_then_kept in 0..2 {
                let mut call = api.post("/").stall_timeout(LIMIT).send();
                assert!(poll!(&mut call).is_pending());
                sleep(2 * LIMIT).await;
                call.await.unwrap();
            }
        }
        sleep(MINUTE).await;
        assert_eq!(net::client_sockets(), 0);
    });
}

#[test]
fn callers_among_many_that_come_back_late_have_not_stalled() {
    scene(async || {
        serve_http(ok);
        let api = client_on(transport());
        let mut calls: Vec<_> = (0..20).map(|_| api.get("/").stall_timeout(LIMIT).send()).collect();
        for call in &mut calls {
            assert!(poll!(call).is_pending());
        }
        sleep(2 * LIMIT).await;
        assert!(join_all(calls).await.iter().all(Result::is_ok));
    });
}

#[cfg(unix)]
#[test]
fn a_wait_for_a_descriptor_is_no_stall() {
    scene(async || {
        serve_http(|request| sleep(ms(3000)).then(|()| ok(request)));
        net::MAX_CLIENT_SOCKETS.set(4);
        let api = client_on(transport());
        let calls = (0..20).map(|_| api.get("/").stall_timeout(LIMIT).send());
        assert!(join_all(calls).await.iter().all(Result::is_ok));
    });
}

#[test]
fn a_post_that_stalls_while_connecting_was_not_sent() {
    scene(async || {
        net::DIAL_HOOK.set(|_| Box::pin(pending()));
        for transport in [transport(), transport().max_connections_per_host(1)] {
            let outcome = client_on(transport).post("/").stall_timeout(LIMIT).await;
            let error = assert_fails(outcome, "ECONNABORTED", "stall timeout");
            assert_eq!((error.stage(), error.is_connect()), (Stage::NotSent, true));
        }
    });
}

#[test]
fn an_upload_that_fits_in_the_http2_window_shows_its_progress_on_a_slow_link() {
    scene(async || {
        listen::tcp(0, async |tcp| {
            let (near, far) = tokio::io::duplex(8192);
            listen::spawn_fallible(read_one_upload(far));
            let (mut from_client, mut to_client) = tokio::io::split(tcp);
            let (mut from_server, mut to_server) = tokio::io::split(near);
            listen::spawn_fallible(async move {
                tokio::io::copy(&mut from_server, &mut to_client).await.ok().map(drop)
            });
            let mut buffer = [0; 8192];
            while let size @ 1.. = from_client.read(&mut buffer).await.ok()? {
                to_server.write_all(&buffer[..size]).await.ok()?;
                sleep(ms(10) * size as u32 / 8192).await;
            }
            Some(())
        });
        let api = client_on(transport().http2_prior_knowledge());
        // The socket's buffer takes 1.3 s to drain, and h2's buffer another 0.5 s.
        api.post("/").body(vec![0; UPLOAD_SIZE]).stall_timeout(ms(1500)).await.unwrap();
        assert_eq!(now().as_secs(), 10);
    });
}

async fn read_one_upload(io: tokio::io::DuplexStream) -> Option<()> {
    let mut builder = h2::server::Builder::new();
    builder.initial_window_size(16 << 20).initial_connection_window_size(16 << 20);
    let mut connection = builder.handshake::<_, Bytes>(io).await.ok()?;
    let (mut request, mut respond) = connection.accept().await?.ok()?;
    listen::spawn_fallible(async move {
        while request.body_mut().data().await.is_some() {}
        respond.send_response(Response::new(()), true).ok().map(drop)
    });
    connection.accept().await.map(drop)
}
