//! Opens a WebSocket, sends one message, and prints the first message that comes back.
//!
//! ```text
//! cargo run --example echo --features websocket -- wss://echo.example.com hello
//! ```

use std::error::Error;
use std::time::Duration;

use axios::ws::Message;

const TIMEOUT: Duration = Duration::from_secs(10);

#[tokio::main]
async fn main() -> Result<(), Box<dyn Error>> {
    let [_, url, text] = &std::env::args().collect::<Vec<_>>()[..] else {
        return Err("usage: echo URL TEXT".into());
    };
    // The request's timeout covers only the handshake.
    let mut socket = axios::get(url).timeout(TIMEOUT).websocket().await?;
    socket.send(Message::text(text.as_str())).await?;

    let received = tokio::time::timeout(TIMEOUT, socket.next()).await?;
    let message = received.ok_or("the server closed the socket")??;
    println!("{}", message.as_text().ok_or("the message is not text")?);
    socket.close().await?;
    Ok(())
}
