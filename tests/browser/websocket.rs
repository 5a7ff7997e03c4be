//! Tests of the JavaScript host's WebSocket, against `scripts/support/websocket_server.py`.

use axios::mock::{MockAdapter, MockReply};
use axios::ws::{Message, WebSocket};
use axios::{Client, json};
use futures::{SinkExt, StreamExt, TryStreamExt};
use wasm_bindgen_test::wasm_bindgen_test as test;

use crate::stage::{assert_fails, builder, ms, sleep};

fn api() -> Client {
    let Some(server) = option_env!("WEBSOCKET_SERVER") else {
        panic!("run these with scripts/test-browser or scripts/test-node")
    };
    builder().base_url(server).build().unwrap()
}

/// Opens a WebSocket. Also returns a future for the server's report of how that socket was closed.
async fn named(api: &Client, path: &str) -> (WebSocket, impl Future<Output = String> + use<>) {
    let name = js_sys::Math::random().to_string();
    let socket = api.get(path).param("name", &name).tag("named").websocket().await.unwrap();
    let asking = api.get("/closed").param("of", name).websocket();
    (socket, async {
        asking.await.unwrap().next().await.unwrap().unwrap().as_text().unwrap().to_owned()
    })
}

#[test]
async fn text_and_bytes_are_echoed_under_a_subprotocol_after_the_timeout() {
    let request = api().get("/echo").timeout(ms(3000)).websocket();
    let socket = request.protocols(["v2", "v1"]).await.unwrap();
    assert_eq!(socket.protocol(), Some("v2"));
    sleep(3100).await;
    let sent = [Message::text("Zoë"), Message::text(""), Message::binary(vec![7; 3 << 20])];
    let (mut sink, stream) = socket.split();
    for message in sent.clone() {
        sink.send(message).await.unwrap();
    }
    assert_eq!(stream.take(3).try_collect::<Vec<_>>().await.unwrap(), sent);
}

#[test]
async fn a_close_has_its_code_and_reason_both_ways() {
    let api = api();
    let request = api.get("/close").params(&json!({"code": 4001, "reason": "né"}));
    let read: Vec<_> = request.websocket().await.unwrap().try_collect().await.unwrap();
    assert_eq!(read, [Message::close(4001, "né")]);

    let (mut socket, closed) = named(&api, "/echo").await;
    assert_fails(socket.send(Message::close(1001, "")).await, "ERR_NOT_SUPPORT", "code 1001");
    socket.send(Message::close(4002, "done")).await.unwrap();
    socket.close().await.unwrap();
    assert_fails(socket.send(Message::text("late")).await, "ERR_NETWORK", "closed");
    assert_eq!(closed.await, "4002 done");
}

#[test]
async fn dropping_and_cancelling_close_the_socket() {
    let api = api();
    let (dropped, closed) = named(&api, "/echo").await;
    drop(dropped);
    assert_eq!(closed.await, "1000 ");

    let (mut cancelled, closed) = named(&api, "/echo").await;
    api.cancel_tag("named", "left");
    assert_eq!(closed.await, "1000 ");
    assert_fails(cancelled.next().await.unwrap(), "ERR_CANCELED", "left");
}

#[test]
async fn a_dropped_connection_and_a_rejected_handshake_are_errors() {
    let mut socket = api().get("/cut").websocket().await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap(), Message::text("last"));
    assert_fails(socket.next().await.unwrap(), "ERR_NETWORK", "without a close");
    assert!(socket.next().await.is_none());
    assert_fails(api().get("/nothing").websocket().await, "ERR_NETWORK", "did not open");
}

#[test]
async fn a_large_message_and_a_backlog_end_the_socket() {
    let pour =
        |count: u32| api().get("/pour").param("count", count).param("size", 1 << 20).websocket();
    let mut socket = pour(1).max_message_size(1000).await.unwrap();
    assert_fails(socket.next().await.unwrap(), "ERR_BAD_RESPONSE", "max_message_size of 1000");

    let (unread, closed) = named(&api(), "/pour?count=24&size=1048576").await;
    closed.await;
    assert_fails(unread.try_collect::<Vec<_>>().await, "ERR_BAD_RESPONSE", "unread");
}

#[test]
async fn what_the_host_cannot_do_is_an_error() {
    let echo = || api().get("/echo");
    for (request, words) in [
        (echo().bearer_auth("t").websocket(), "the header authorization"),
        (echo().header("x-a", "b").websocket(), "the header x-a"),
        (echo().websocket().keep_alive(ms(1), ms(1)), "keep_alive"),
        (echo().proxy("127.0.0.1:1").websocket(), "proxy"),
    ] {
        assert_fails(request.await, "ERR_NOT_SUPPORT", words);
    }
    assert_fails(echo().upgrade("tcp").await, "ERR_NOT_SUPPORT", "an upgrade");
}

#[test]
async fn the_mock_scripts_a_socket_here_too() {
    let mock = MockAdapter::new();
    mock.on_get("/tick").reply(MockReply::socket(async |mut socket| {
        socket.clock().sleep(ms(60_000)).await;
        socket.send(Message::text("tick")).await;
    }));
    let api = builder().adapter(mock.clone()).build().unwrap();
    let mut socket = api.get("/tick").websocket().await.unwrap();
    assert_eq!(socket.next().await.unwrap().unwrap(), Message::text("tick"));
    assert_eq!(mock.clock().elapsed(), ms(60_000));
}
