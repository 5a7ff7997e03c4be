//! Follows a feed over a WebSocket, and reconnects after the last event that it has seen.
//!
//! ```text
//! cargo run --example reconnect --features websocket -- wss://api.example.com/feed
//! ```

use std::time::Duration;

use axios::layer::Retry;
use axios::ws::Message;
use axios::{Client, Error, Result};
use serde::Deserialize;

const PING_INTERVAL: Duration = Duration::from_secs(20);
const PAUSE: Duration = Duration::from_millis(250);
/// How many sockets in a row may end without an event.
const MAX_EMPTY_SOCKETS: u32 = 5;

#[derive(Deserialize)]
struct Event {
    id: u64,
}

/// Runs until the server closes normally.
async fn follow(api: &Client, url: &str, mut handle: impl FnMut(&Event)) -> Result<()> {
    let clock = api.defaults().get_adapter().cloned().expect("a client has an adapter");
    let mut last_id = 0;
    let mut empty_sockets = 0;
    loop {
        // Each handshake is an ordinary call, so it takes the newest token and `Retry` covers it.
        let request = api.get(url).param("after", last_id).retry(Retry::new(5));
        let mut socket = request.websocket().keep_alive(PING_INTERVAL, PING_INTERVAL).await?;
        empty_sockets += 1;
        while let Some(message) = socket.next().await {
            match message {
                Ok(Message::Close { code: 1000, .. }) => return Ok(()),
                Ok(Message::Close { code, .. }) => eprintln!("closed with the code {code}"),
                Ok(message) => {
                    let event: Event = message.json()?;
                    handle(&event);
                    last_id = event.id;
                    empty_sockets = 0;
                }
                Err(error) if error.is_transient() => eprintln!("{error}"),
                Err(error) => return Err(error),
            }
        }
        if empty_sockets >= MAX_EMPTY_SOCKETS {
            return Err(Error::custom("the feed keeps closing without an event"));
        }
        clock.sleep(PAUSE * 2u32.pow(empty_sockets)).await;
    }
}

#[tokio::main]
async fn main() -> Result<()> {
    let url = std::env::args().nth(1).ok_or_else(|| Error::custom("usage: reconnect URL"))?;
    follow(&axios::global(), &url, |event| println!("{}", event.id)).await
}

#[tokio::test]
async fn it_goes_on_after_a_cut_a_refusal_and_a_silence() -> Result<()> {
    use axios::mock::{MockAdapter, MockReply};

    let event = |id: u64| Message::text(format!(r#"{{"id": {id}}}"#));
    let mock = MockAdapter::new();
    mock.on_get("/feed?after=0").reply(MockReply::socket(move |mut socket| async move {
        socket.send(event(1)).await;
        socket.cut();
    }));
    mock.on_get("/feed?after=1").once().reply(503);
    mock.on_get("/feed?after=1").reply(MockReply::socket(move |mut socket| async move {
        socket.send(event(2)).await;
        socket.hang().await;
    }));
    mock.on_get("/feed?after=2")
        .reply(MockReply::socket(move |mut socket| async move { socket.send(event(3)).await }));

    let mut seen = Vec::new();
    let api = axios::builder().adapter(mock.clone()).build()?;
    follow(&api, "/feed", |event| seen.push(event.id)).await?;
    assert_eq!(seen, [1, 2, 3]);
    mock.verify()
}
