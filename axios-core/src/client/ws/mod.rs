//! WebSockets that use the client's base URL, credentials, cookies, proxy and root certificates. Requires the
//! `websocket` feature.
//!
//! ```
//! # use axios_core as axios;
//! use axios::ws::Message;
//!
//! # async fn example(api: axios::Client) -> axios::Result<()> {
//! let mut socket = api.get("/chat").websocket().await?;
//! socket.send(Message::text("hello")).await?;
//! while let Some(message) = socket.next().await {
//!     println!("{:?}", message?.as_text());
//! }
//! # Ok(()) }
//! ```

mod background;
#[cfg(all(feature = "blocking", not(target_arch = "wasm32")))]
pub(crate) mod blocking;
#[cfg_attr(target_arch = "wasm32", path = "framing_off.rs")]
mod framing;
mod handshake;
mod keep_alive;
mod session;
mod socket;

pub use crate::message::upgrade::channel::Message;
pub use handshake::WebSocketRequest;
pub use socket::WebSocket;
