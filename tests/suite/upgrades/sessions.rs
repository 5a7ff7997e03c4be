//! Tests of an open WebSocket. The server behaves the same on each adapter and on the mock.

use axios::mock::{MockAdapter, MockReply};
use axios::ws::{Message, WebSocket};
use axios::{CancelToken, Client, json};
use futures::{SinkExt, StreamExt, TryStreamExt};
use tokio_tungstenite::tungstenite::Message as Frame;
use tokio_tungstenite::tungstenite::protocol::CloseFrame;

use super::{Peer, Server, assert_echoes, read};
use crate::rig::{Log, Rig, assert_fails, until};

macro_rules! everywhere {
    ($($name:ident),* $(,)?) => {
        on_adapters!(but_surf: $($name),*);
        on_adapters!(@in mock Mock $($name)*);
    };
}

everywhere!(
    split_halves_echo_more_than_any_buffer_holds,
    the_servers_close_is_the_last_message_and_is_answered,
    our_close_has_its_code_and_pending_messages_can_still_be_read,
    a_connection_that_ends_without_a_close_is_an_error,
    closing_waits_for_the_server_behind_unread_messages,
    dropping_sends_a_close,
    tokens_tags_and_signals_end_a_socket_that_nobody_reads,
    cancelling_wakes_a_reader,
    a_message_may_be_as_large_as_the_limit,
);

/// An echo server that closes cleanly on "close" and drops the connection on "cut". It logs close
/// frames received.
struct Echo {
    api: Client,
    closes: Log<(u16, String)>,
    _server: Option<Server>,
}

impl Echo {
    fn on(rig: Rig) -> Self {
        let closes = Log::new();
        let note = closes.writer();
        if rig == Rig::Mock {
            let mock = MockAdapter::new();
            mock.on_get("/").reply(MockReply::socket(move |socket| script(socket, note.clone())));
            return Self {
                api: axios::builder().adapter(mock).build().unwrap(),
                closes,
                _server: None,
            };
        }
        let server = Server::new(move |peer| serve(peer, note.clone()));
        Self { api: server.client(rig), closes, _server: Some(server) }
    }

    async fn socket(&self) -> WebSocket {
        self.api.get("/").websocket().await.unwrap()
    }

    async fn until_closed_with(&self, code: u16, reason: &str) {
        until(|| self.closes.read().last() == Some(&(code, reason.to_owned()))).await;
    }
}

async fn script(mut socket: axios::mock::MockSocket, note: impl Fn((u16, String))) {
    while let Some(message) = socket.next().await {
        match message {
            Message::Close { code, reason } => note((code, reason)),
            _ if message.as_text() == Some("cut") => return socket.cut(),
            _ if message.as_text() == Some("close") => {
                socket.send(Message::close(4000, "né")).await
            }
            _ => socket.send(message).await,
        }
    }
}

async fn serve(peer: Peer, note: impl Fn((u16, String))) {
    let mut socket = peer.accept("").await;
    while let Some(Ok(message)) = socket.next().await {
        let answer = match message {
            Frame::Close(Some(frame)) => {
                note((frame.code.into(), frame.reason.to_string()));
                continue;
            }
            Frame::Text(text) if text == "cut" => return,
            Frame::Text(text) if text == "close" => {
                Frame::Close(Some(CloseFrame { code: 4000.into(), reason: "né".into() }))
            }
            other => other,
        };
        let _ = socket.send(answer).await;
    }
}

async fn split_halves_echo_more_than_any_buffer_holds(rig: Rig) {
    let echo = Echo::on(rig);
    let sized = |number: usize| match number % 100 {
        0 => Message::binary(vec![number as u8; 3 << 20]),
        size => Message::text("é".repeat(size - 1)),
    };
    let (mut sink, stream) = echo.socket().await.split();
    let sender = std::thread::spawn(move || {
        let mut all = futures::stream::iter((0..1000).map(sized).map(Ok));
        futures::executor::block_on(sink.send_all(&mut all)).map(|()| sink)
    });
    let echoed: Vec<_> = stream.take(1000).try_collect().await.unwrap();
    assert!(echoed.into_iter().eq((0..1000).map(sized)));
    drop(sender.join().unwrap().unwrap());
}

/// Except on hyper, the socket's task may read the close frame and end the call on another thread,
/// so wait for it.
async fn assert_call_ends(rig: Rig, api: &Client) {
    if format!("{rig:?}") != "Hyper" {
        until(|| api.in_flight() == 0).await;
    }
    assert_eq!(api.in_flight(), 0);
}

async fn the_servers_close_is_the_last_message_and_is_answered(rig: Rig) {
    let echo = Echo::on(rig);
    let mut socket = echo.socket().await;
    socket.send(Message::text("close")).await.unwrap();
    assert_eq!(read(&mut socket).await, Message::close(4000, "né"));
    assert!(socket.next().await.is_none());
    assert_call_ends(rig, &echo.api).await;
    assert_fails(socket.send(Message::text("late")).await, "ERR_NETWORK", "the code 4000");
    socket.close().await.unwrap();
    echo.until_closed_with(4000, "né").await;
}

async fn our_close_has_its_code_and_pending_messages_can_still_be_read(rig: Rig) {
    let echo = Echo::on(rig);
    let mut socket = echo.socket().await;
    for bad in
        [Message::close(1006, ""), Message::close(5000, ""), Message::close(1000, "x".repeat(124))]
    {
        assert_fails(socket.send(bad).await, "ERR_BAD_OPTION_VALUE", "a close message");
    }
    socket.send(Message::from_json(&json!({"id": 7})).unwrap()).await.unwrap();
    socket.send(Message::close(4321, "done")).await.unwrap();
    socket.close().await.unwrap();
    assert_eq!(read(&mut socket).await.json::<axios::Value>().unwrap(), json!({"id": 7}));
    assert_eq!(read(&mut socket).await, Message::close(4321, "done"));
    echo.until_closed_with(4321, "done").await;

    echo.socket().await.close().await.unwrap();
    echo.until_closed_with(1000, "").await;
}

async fn a_connection_that_ends_without_a_close_is_an_error(rig: Rig) {
    let echo = Echo::on(rig);
    let mut socket = echo.socket().await;
    socket.send(Message::text("first")).await.unwrap();
    socket.send(Message::text("cut")).await.unwrap();
    until(|| echo.api.in_flight() == 0).await;
    assert_eq!(read(&mut socket).await, Message::text("first"));
    assert!(
        assert_fails(socket.next().await.unwrap(), "ERR_NETWORK", "without a close").is_transient()
    );
    assert!(socket.next().await.is_none());
    assert_fails(socket.send(Message::text("late")).await, "ERR_NETWORK", "without a close");
}

async fn closing_waits_for_the_server_behind_unread_messages(rig: Rig) {
    let echo = Echo::on(rig);
    echo.api.interceptors().request().add(|_| Ok(axios::Config::new().url("/")));
    let mut socket = echo.socket().await;
    for _ in 0..10 {
        socket.send(Message::binary(vec![0; 10_000])).await.unwrap();
    }
    socket.close().await.unwrap();
    assert_call_ends(rig, &echo.api).await;
    assert_eq!(socket.count().await, 11);
}

async fn dropping_sends_a_close(rig: Rig) {
    let echo = Echo::on(rig);
    drop(echo.socket().await);
    echo.until_closed_with(1000, "").await;
}

async fn tokens_tags_and_signals_end_a_socket_that_nobody_reads(rig: Rig) {
    let echo = Echo::on(rig);
    let source = CancelToken::source();
    let signalled = CancelToken::source();
    let signal = signalled.token().cancelled();
    let get = || echo.api.get("/");
    let mut sockets = Vec::new();
    for request in [
        get().cancel_token(&source.token()),
        get().tag("page"),
        get().signal(async { drop(signal.await) }),
        get(),
    ] {
        sockets.push(request.websocket().await.unwrap());
    }
    source.cancel("left");
    echo.api.cancel_tag("page", "left");
    signalled.cancel("left");
    until(|| echo.closes.read().len() == 3).await;
    assert_echoes(&mut sockets[3]).await;
    echo.api.cancel_all("left");
    until(|| echo.closes.read().len() == 4).await;
    for mut socket in sockets {
        assert!(socket.send(Message::text("late")).await.unwrap_err().is_cancel());
        assert!(socket.next().await.unwrap().unwrap_err().is_cancel());
        assert!(socket.next().await.is_none());
    }
}

async fn cancelling_wakes_a_reader(rig: Rig) {
    let echo = Echo::on(rig);
    let mut socket = echo.socket().await;
    // `FuturesUnordered` polls a future again only after it has been woken, so a missed wake-up hangs here.
    let mut reader = futures::stream::FuturesUnordered::from_iter([socket.next()]);
    assert!(futures::poll!(reader.next()).is_pending());
    echo.api.cancel_all("left");
    assert_fails(reader.next().await.unwrap().unwrap(), "ERR_CANCELED", "left");
}

async fn a_message_may_be_as_large_as_the_limit(rig: Rig) {
    let echo = Echo::on(rig);
    let mut socket = echo.api.get("/").websocket().max_message_size(5).await.unwrap();
    assert_echoes(&mut socket).await;
    socket.send(Message::text("hello!")).await.unwrap();
    assert_fails(socket.next().await.unwrap(), "ERR_BAD_RESPONSE", "of 5 bytes");
    echo.until_closed_with(1009, "").await;
}

#[cfg(feature = "blocking")]
#[test]
fn a_blocking_socket_receives_on_one_thread_while_two_send() {
    for rig in [Rig::Blocking, Rig::Mock] {
        let echo = Echo::on(rig);
        let socket = echo.api.get("/").websocket().blocking().unwrap();
        std::thread::scope(|threads| {
            for _ in 0..2 {
                threads.spawn(|| {
                    (0..200).for_each(|_| socket.send(Message::binary(vec![1; 50_000])).unwrap())
                });
            }
            for _ in 0..400 {
                assert_eq!(socket.receive().unwrap().unwrap().as_bytes().len(), 50_000);
            }
        });
        socket.close().unwrap();
        assert_eq!(socket.receive().unwrap(), Some(Message::close(1000, "")));
        assert_eq!(socket.receive().unwrap(), None);
    }
}

#[test]
fn a_message_hides_its_content() {
    assert_eq!(format!("{:?}", Message::text("secret")), "Text(6 bytes)");
    let error =
        Message::text(r#"{"id": "secret"}"#).json::<std::collections::HashMap<String, u8>>();
    assert!(!format!("{:?}", assert_fails(error, "ERR_BAD_RESPONSE", "id")).contains("secret"));
}
