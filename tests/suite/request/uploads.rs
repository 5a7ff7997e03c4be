//! Uploads that continue after the response head has arrived.

use std::io;
use std::sync::Arc;

use ::hyper::body::{Frame, Incoming};
use axios::{Body, Bytes};
use futures::channel::mpsc;
use futures::{SinkExt, StreamExt, stream};
use http_body_util::{BodyExt, StreamBody};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::io::{AsyncReadExt, AsyncWriteExt};

use crate::rig::{OK, Rig, assert_fails, until};
use crate::servers::api::{Api, Background};

on_adapters!(
    an_upload_continues_while_its_response_is_not_read,
    a_late_failure_of_the_source_is_the_calls_error,
    an_error_response_completes_although_the_server_first_reads_the_whole_request,
    an_upload_that_is_cut_after_an_early_2xx_is_an_error,
    an_http2_server_may_say_that_it_needs_no_more,
    under_expect_a_body_is_sent_to_a_server_that_says_nothing,
);

/// Starts a server that responds immediately with the status in the path. Once it has read the
/// whole request body, it sends that body's size as the response body.
fn hasty_server(background: &Background) -> String {
    let answer = async |request: ::hyper::Request<Incoming>| {
        let status = request.uri().path()[1..].to_owned();
        let size = stream::once(request.into_body().collect()).map(|whole| {
            whole.map(|whole| Frame::data(Bytes::from(whole.to_bytes().len().to_string())))
        });
        ::hyper::Response::builder().status(status.as_str()).body(StreamBody::new(size))
    };
    let port = background.listen("127.0.0.1:0", move |peer| async move {
        let builder = hyper_util::server::conn::auto::Builder::new(TokioExecutor::new());
        builder
            .serve_connection(TokioIo::new(peer), ::hyper::service::service_fn(answer))
            .await
            .ok()
    });
    format!("http://127.0.0.1:{port}")
}

async fn an_upload_continues_while_its_response_is_not_read(rig: Rig) {
    let background = Background::new();
    for_each_version!(rig => |builder, _| {
        let api = builder.base_url(hasty_server(&background)).build().unwrap();
        let (mut feed, chunks) = mpsc::channel::<io::Result<Vec<u8>>>(1);
        let mut response = api.post("/200").body(Body::stream(chunks)).stream().await.unwrap();
        for _ in 0..100 {
            feed.send(Ok(vec![0; 100_000])).await.unwrap();
        }
        drop(feed);
        assert_eq!(response.chunk().await.unwrap().unwrap(), "10000000");

        let (feed, chunks) = mpsc::channel::<io::Result<Vec<u8>>>(1);
        drop(api.post("/200").body(Body::stream(chunks)).stream().await.unwrap());
        until(|| feed.is_closed()).await;
    });
}

async fn a_late_failure_of_the_source_is_the_calls_error(rig: Rig) {
    let background = Background::new();
    for_each_version!(rig => |builder, _| {
        let api = builder.base_url(hasty_server(&background)).build().unwrap();
        let (mut feed, chunks) = mpsc::channel::<io::Result<Vec<u8>>>(1);
        let mut response = api.post("/200").body(Body::stream(chunks)).stream().await.unwrap();
        feed.send(Err(io::Error::other("the disk is gone"))).await.unwrap();
        assert!(response.chunk().await.unwrap_err().message().contains("the disk is gone"));
    });
}

async fn an_error_response_completes_although_the_server_first_reads_the_whole_request(rig: Rig) {
    let background = Background::new();
    for_each_version!(rig => |builder, _| {
        let call = builder.build().unwrap().post(hasty_server(&background) + "/400").body(vec![0; 20_000_000]);
        assert_eq!(assert_fails(call.await, "ERR_BAD_REQUEST", "400").response().unwrap().text(), "20000000");
    });
}

#[cfg(feature = "hyper")]
#[test]
fn an_http2_upload_that_is_accepted_early_has_arrived_when_its_program_ends() {
    use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

    use crate::rig::ms;

    let (background, arrived) = (Background::new(), Arc::new(AtomicUsize::new(0)));
    let counted = arrived.clone();
    let port = crate::http2::failures::serve(&background, move |mut body, mut respond| {
        let counted = counted.clone();
        async move {
            let _open = respond
                .send_response(::hyper::Response::builder().status(202).body(()).unwrap(), true);
            while let Some(Ok(chunk)) = body.data().await {
                counted.fetch_add(chunk.len(), SeqCst);
                tokio::time::sleep(ms(5)).await;
                let _ = body.flow_control().release_capacity(chunk.len());
            }
        }
    });
    let api = transport!(Rig::Hyper, .http2_prior_knowledge()).build().unwrap();
    // The runtime is dropped as soon as the call returns.
    Rig::Hyper
        .block_on(api.post(format!("http://127.0.0.1:{port}")).body(vec![0; 100_000]).into_future())
        .unwrap();
    futures::executor::block_on(until(|| arrived.load(SeqCst) == 100_000));
}

/// Starts a server that responds with 200 immediately, and closes the connection when `leave` is notified.
fn vanishing_server(
    background: &Background,
    is_http2: bool,
    leave: Arc<tokio::sync::Notify>,
) -> String {
    let port = background.listen("127.0.0.1:0", move |mut peer| {
        let leave = leave.clone();
        async move {
            if !is_http2 {
                peer.read_u8().await.ok()?;
                peer.write_all(OK.as_bytes()).await.ok()?;
                leave.notified().await;
                return None;
            }
            let mut connection = h2::server::handshake(peer).await.ok()?;
            let (_request, mut respond) = connection.accept().await?.ok()?;
            let _open = respond.send_response(Default::default(), true);
            tokio::select! {
                _ = connection.accept() => None,
                () = leave.notified() => Some(()),
            }
        }
    });
    format!("http://127.0.0.1:{port}")
}

async fn an_upload_that_is_cut_after_an_early_2xx_is_an_error(rig: Rig) {
    let (background, leave) = (Background::new(), Arc::new(tokio::sync::Notify::new()));
    for_each_version!(rig => |builder, is_http2| {
        let api = builder.base_url(vanishing_server(&background, is_http2, leave.clone())).build().unwrap();
        let stalled = stream::iter([io::Result::Ok("x")]).chain(stream::pending());
        let mut bodies = vec![Body::from(vec![0; 64 << 20]), Body::stream(stalled)];
        if is_http2 {
            // This body is fully buffered, but its last byte exceeds the 65,535-byte flow-control window.
            bodies.push(vec![0; 65_536].into());
        }
        for body in bodies {
            let response = api.post("/").body(body).stream().await.unwrap();
            leave.notify_one();
            let error = assert_fails(response.buffer().await, "ERR_NETWORK", "before it had the whole body");
            assert_eq!(error.response().unwrap().status(), 200);
        }
    });
}

async fn an_http2_server_may_say_that_it_needs_no_more(rig: Rig) {
    let server = Api::plain();
    let api = transport!(rig, .http2_prior_knowledge()).base_url(server.url()).build().unwrap();
    api.post("/about").body(vec![0; 8 << 20]).await.unwrap();
}

async fn under_expect_a_body_is_sent_to_a_server_that_says_nothing(rig: Rig) {
    let (api, stage) = rig.scripted(axios::json!([[OK]]));
    api.put("/").header("expect", "100-continue").body("x").await.unwrap();
    assert_eq!(stage.seen()[0]["body"], "x");
}
