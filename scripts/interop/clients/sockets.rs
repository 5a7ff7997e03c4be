//! Opens many WebSockets at once for two users of one client, and counts those that get the right user's messages.
//! The server greets each socket with its bearer token, and then echoes.
//!
//! ```text
//! cargo run --example sockets --features websocket -- wss://api.example.com/greet 1000
//! ```

use axios::ws::Message;
use axios::{Client, Error, Result};
use futures::future::try_join_all;

async fn converse(api: &Client, url: &str, number: usize) -> Result<bool> {
    let user = ["ada", "grace"][number % 2];
    let mut socket = api.get(url).bearer_auth(user).websocket().protocols(["v2", "v1"]).await?;
    let greeting = socket.next().await.transpose()?;

    let message = Message::binary(number.to_le_bytes().repeat(number));
    socket.send(message.clone()).await?;
    let echo = socket.next().await.transpose()?;
    socket.close().await?;
    Ok(greeting == Some(Message::text(user))
        && echo == Some(message)
        && socket.protocol() == Some("v2"))
}

#[tokio::main]
async fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [url, count] = &arguments[..] else {
        return Err(Error::custom("usage: sockets URL COUNT"));
    };
    let count: usize = count.parse().map_err(Error::custom)?;

    let api = axios::builder().build()?;
    let outcomes = try_join_all((0..count).map(|number| converse(&api, url, number))).await?;
    println!("{} of {count}", outcomes.iter().filter(|is_right| **is_right).count());
    Ok(())
}
