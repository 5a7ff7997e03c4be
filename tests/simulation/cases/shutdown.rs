//! How `Client::shutdown` affects connections, and calls that are not being polled.

use std::future::pending;
use std::sync::{Arc, Mutex};

use axios::Client;
use axios::http::Response;
use axios::layer::OAuth2;
use axum::body::Body;
use futures::future::join_all;
use futures::{FutureExt, join, poll, stream};

use super::rig::*;
use crate::net::client_sockets;
use crate::world::{now, sleep};

fn clients() -> [Client; 3] {
    serve_http(ok);
    serve_http3(Default::default(), |_, stream| respond(stream, Response::new(())));
    [
        client_on(transport()),
        client_on(transport().http2_prior_knowledge()),
        http3_client_on(http3(transport()).http3_only()),
    ]
}

#[test]
fn a_burst_finishes_and_then_its_connections_close() {
    scene(async || {
        for api in clients() {
            let calls = join_all((0..300).map(|_| api.post("/").send()));
            let shutdown = sleep(ms(1)).then(|()| api.shutdown(MINUTE));
            let (outcomes, ()) = join!(calls, shutdown);
            assert!(outcomes.iter().all(Result::is_ok));
            sleep(ms(1000)).await;
            assert_eq!(client_sockets(), 0);
        }
    });
}

#[test]
fn connections_stay_until_the_adapters_last_client_shuts_down() {
    scene(async || {
        for api in clients() {
            let child = api.create().build().unwrap();
            let stranger = axios::builder().config(api.defaults()).build().unwrap();
            child.get("/").await.unwrap();
            for (client, sockets) in [(&child, 1), (&api, 1), (&stranger, 0)] {
                client.shutdown(MINUTE).await;
                sleep(ms(1000)).await;
                assert_eq!(client_sockets(), sockets);
            }
        }
    });
}

#[test]
fn an_unread_stream_and_an_unpolled_queue_end_with_the_grace_period() {
    scene(async || {
        serve_http(async |request| match request.uri().path() {
            "/stream" => {
                response(200, Body::from_stream(stream::pending::<std::io::Result<String>>()))
            }
            "/silent" => pending().await,
            _ => panic!("a queued call was sent"),
        });
        let api = client_on(transport().max_connections_per_host(1));
        let mut unread = api.get("/stream").stream().await.unwrap();
        let mut unpolled = join_all([api.get("/silent").send(), api.get("/queued").send()]);
        assert!(poll!(&mut unpolled).is_pending());

        let began = now();
        api.shutdown(ms(5000)).await;
        assert_eq!((now() - began, client_sockets()), (ms(5100), 0));
        assert_fails(unread.chunk().await, "ERR_CANCELED", "shut down");
        for outcome in unpolled.await {
            assert_fails(outcome, "ERR_CANCELED", "shut down");
        }
    });
}

#[test]
fn a_rotated_refresh_token_is_saved_though_its_call_is_not_polled() {
    scene(async || {
        serve_http(async |_| {
            sleep(ms(20_000)).await;
            response(200, r#"{"access_token": "a", "refresh_token": "second"}"#)
        });
        let saved = Arc::new(Mutex::new(None));
        let slot = saved.clone();
        let auth = OAuth2::refresh_token("/token", "app", "first").on_token(move |token| {
            *slot.lock().unwrap() = token.refresh_token().map(str::to_owned)
        });
        let api = client_on(transport()).create().token_refresh(auth.build()).build().unwrap();
        let mut unpolled = api.get("/").send();
        while poll!(&mut unpolled).is_pending() && now() < ms(1000) {
            sleep(ms(10)).await;
        }

        api.shutdown(ms(1000)).await;
        assert_eq!((saved.lock().unwrap().as_deref(), now().as_secs()), (Some("second"), 20));
        assert_fails(unpolled.await, "ERR_CANCELED", "shut down");
    });
}
