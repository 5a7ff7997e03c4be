//! Scripted WebSocket servers on the mock adapter, timed by its virtual clock.

use std::time::Duration;

use axios::layer::{Duplicates, OAuth2};
use axios::mock::{MockReply, MockSocket};
use axios::ws::Message;
use futures::future::join_all;
use futures::{AsyncReadExt, AsyncWriteExt};

use super::{Peer, Server, assert_echoes, read};
use crate::rig::{Log, assert_fails, mocked, mocked_with, until};

const MINUTE: Duration = Duration::from_secs(60);

async fn tick(mut socket: MockSocket) {
    for count in 1..=3 {
        socket.clock().sleep(MINUTE).await;
        let elapsed = socket.clock().elapsed().as_secs();
        socket.send(Message::text(format!("{count} at {elapsed}"))).await;
    }
}

#[tokio::test]
async fn a_script_runs_on_the_clock_whether_or_not_the_socket_is_read() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::socket(tick).header("sec-websocket-protocol", "v1"));
    let request = api.get("wss://api.test/").timeout(MINUTE / 2).websocket().protocols(["v1"]);
    let mut socket = request.keep_alive(MINUTE / 7, MINUTE / 7).await.unwrap();
    assert_eq!(socket.protocol(), Some("v1"));
    assert_eq!(read(&mut socket).await, Message::text("1 at 60"));
    mock.clock().sleep(10 * MINUTE).await;
    assert_eq!(read(&mut socket).await, Message::text("2 at 120"));
    assert_eq!(read(&mut socket).await, Message::text("3 at 180"));
    assert_eq!(read(&mut socket).await, Message::close(1000, ""));
    assert_eq!(mock.history()[0].header("upgrade"), Some("websocket"));
}

#[tokio::test]
async fn many_scripts_wait_at_once() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::socket(tick));
    let mut sockets = join_all((0..30).map(|_| api.get("/").websocket().into_future())).await;
    let first = join_all(sockets.iter_mut().map(|socket| read(socket.as_mut().unwrap()))).await;
    assert_eq!(first, vec![Message::text("1 at 60"); 30]);
}

#[tokio::test]
async fn a_silent_server_is_noticed_by_a_ping_and_by_a_close() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::socket(MockSocket::hang));
    let mut socket = api.get("/").websocket().keep_alive(MINUTE, 2 * MINUTE).await.unwrap();
    assert_fails(socket.next().await.unwrap(), "ECONNABORTED", "a ping in 120000ms");
    assert_eq!(mock.clock().elapsed(), 3 * MINUTE);

    let mut socket = api.get("/").websocket().await.unwrap();
    assert_fails(socket.close().await, "ECONNABORTED", "a close in 30000ms");
}

#[tokio::test]
async fn a_script_that_only_sends_waits_for_the_reader_and_ends_with_it() {
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::socket(async |mut socket| {
        loop {
            socket.send(Message::text("more")).await;
        }
    }));
    let mut socket = api.get("/").websocket().await.unwrap();
    for _ in 0..1000 {
        assert_eq!(read(&mut socket).await, Message::text("more"));
    }
    assert_fails(api.get("/").await, "ERR_NOT_SUPPORT", "asks for no upgrade");
}

#[tokio::test]
async fn another_upgrade_is_scripted_in_the_same_way() {
    let (api, mock) = mocked();
    mock.on_post("/attach").reply(MockReply::socket(async |mut socket| {
        let mut typed = Vec::new();
        while let Some(message) = socket.next().await {
            typed.extend(message.as_bytes());
        }
        socket.send(Message::binary(typed.to_ascii_uppercase())).await;
    }));
    let mut pipe = api.post("/attach").upgrade("tcp").await.unwrap();
    pipe.write_all(b"ls").await.unwrap();
    pipe.close().await.unwrap();
    let mut text = String::new();
    pipe.read_to_string(&mut text).await.unwrap();
    assert_eq!(text, "LS");
}

#[cfg(feature = "hyper")]
#[tokio::test]
async fn a_socket_is_passed_through() {
    let server = Server::new(Peer::echo);
    let (api, mock) = mocked();
    mock.on_get("/").pass_through(axios::adapter::HyperAdapter::new());
    assert_echoes(&mut api.get(server.url()).no_proxy().websocket().await.unwrap()).await;
}

#[tokio::test]
async fn a_slow_script_gets_all_that_was_sent_before_a_drop() {
    let log = Log::new();
    let write = log.writer();
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::socket(move |mut socket| {
        let write = write.clone();
        async move {
            while let Some(message) = socket.next().await {
                write(message);
                socket.clock().sleep(MINUTE).await;
            }
        }
    }));
    let mut socket = api.get("/").websocket().await.unwrap();
    for _ in 0..2 {
        socket.send(Message::text("a")).await.unwrap();
    }
    drop(socket);
    mock.clock().sleep(5 * MINUTE).await;
    assert_eq!(log.read(), [Message::text("a"), Message::text("a"), Message::close(1000, "")]);
}

#[tokio::test]
async fn a_script_that_panics_in_the_background_fails_the_socket() {
    let log = Log::new();
    let write = log.writer();
    let (api, mock) = mocked();
    mock.on_get("/").reply(MockReply::socket(move |socket| {
        let write = write.clone();
        async move {
            socket.clock().sleep(MINUTE).await;
            write(());
            panic!("as a failed assertion does");
        }
    }));
    let mut socket = api.get("/").websocket().await.unwrap();
    until(|| !log.read().is_empty()).await;
    assert_fails(socket.close().await, "ERR_CUSTOM", "panicked");
}

#[tokio::test]
async fn a_sockets_base_url_serves_plain_calls_too() {
    let auth = OAuth2::client_credentials("/token", "app", "secret").build();
    let (api, mock) = mocked_with(|api| api.base_url("wss://api.test").token_refresh(auth));
    mock.on_post("https://api.test/token").reply((200, r#"{"access_token": "t"}"#));
    mock.on_get("/").header("authorization", "Bearer t").reply(MockReply::socket(tick));
    api.get("/").websocket().await.unwrap();
    assert_fails(api.get("wss://api.test/").await, "ERR_INVALID_URL", "scheme wss");
}

#[tokio::test]
async fn an_open_socket_is_no_duplicate_of_another_or_of_a_plain_call() {
    for policy in [Duplicates::latest_wins(), Duplicates::first_wins()] {
        let (api, mock) = mocked_with(|api| api.duplicates(policy));
        mock.on_get("/").reply(200);
        mock.on_get("/").header("upgrade", "websocket").reply(MockReply::socket(tick));
        let mut first = api.get("/").websocket().await.unwrap();
        let _second = api.get("/").websocket().await.unwrap();
        api.get("/").await.unwrap();
        assert_eq!(read(&mut first).await, Message::text("1 at 60"));
    }
}
