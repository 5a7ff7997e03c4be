//! The client for Autobahn's fuzzing server, which `scripts/test-autobahn` starts: it echoes each case.
//!
//! ```text
//! cargo run --example autobahn --features websocket -- ws://127.0.0.1:9001
//! ```

use axios::ws::Message;
use axios::{Error, Result};

#[tokio::main]
async fn main() -> Result<()> {
    let url = std::env::args().nth(1).ok_or_else(|| Error::custom("usage: autobahn URL"))?;
    let server = axios::builder().base_url(url).param("agent", "axios").no_proxy().build()?;

    let count = server.get("/getCaseCount").websocket().await?.next().await;
    let count: u32 = count.ok_or_else(|| Error::custom("the server gave no count"))??.json()?;
    for case in 1..=count {
        let mut socket = server.get("/runCase").param("case", case).websocket().await?;
        // Many cases end in an error. The server judges how the socket was closed.
        while let Some(Ok(message @ (Message::Text(_) | Message::Binary(_)))) = socket.next().await
        {
            if socket.send(message).await.is_err() {
                break;
            }
        }
    }
    let mut reporting = server.get("/updateReports").websocket().await?;
    while reporting.next().await.is_some() {}
    Ok(())
}
