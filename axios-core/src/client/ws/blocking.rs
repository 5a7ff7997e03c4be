//! A WebSocket for threads.

use std::fmt;

use super::{Message, WebSocket, WebSocketRequest};
use crate::client::Blocker;
use crate::client::upgrade::blocking::Turns;
use crate::platform::lock;
use crate::{Response, Result};

impl WebSocketRequest {
    /// Opens the socket, and waits for the handshake.
    ///
    /// # Errors
    /// As when it is awaited.
    pub fn blocking(self) -> Result<BlockingWebSocket> {
        let blocker = Blocker::of(&self.request.client);
        let socket = blocker.wait(self.into_future())?;
        Ok(BlockingWebSocket { socket, turns: Turns::default(), blocker })
    }
}

/// A [`WebSocket`] whose methods block. They take `&self`, so one thread can receive while others send.
///
/// ```
/// # use axios_core as axios;
/// # fn example(api: axios::Client) -> axios::Result<()> {
/// use axios::ws::Message;
///
/// let socket = api.get("/prices").websocket().blocking()?;
/// socket.send(Message::text("subscribe"))?;
/// while let Some(message) = socket.receive()? {
///     println!("{message:?}");
/// }
/// # Ok(()) }
/// ```
pub struct BlockingWebSocket {
    socket: WebSocket,
    turns: Turns,
    blocker: Blocker,
}

impl BlockingWebSocket {
    /// The next message, or `None` once the socket is over.
    ///
    /// # Errors
    /// If the socket fails or is cancelled.
    pub fn receive(&self) -> Result<Option<Message>> {
        let _turn = lock(&self.turns.reading);
        self.blocker.wait(async { self.socket.receive().await.transpose() })
    }

    /// As [`WebSocket::send`].
    ///
    /// # Errors
    /// If the socket is closed, has failed or was cancelled.
    pub fn send(&self, message: Message) -> Result<()> {
        let _turn = lock(&self.turns.writing);
        self.blocker.wait(self.socket.transmit(message))
    }

    /// As [`WebSocket::close`].
    ///
    /// # Errors
    /// If the socket has failed, or the server stays silent.
    pub fn close(&self) -> Result<()> {
        let _turn = lock(&self.turns.writing);
        self.blocker.wait(self.socket.shut())
    }

    /// The subprotocol that the server chose, if any.
    pub fn protocol(&self) -> Option<&str> {
        self.socket.protocol()
    }

    /// The 101, with its headers.
    pub fn response(&self) -> &Response {
        self.socket.response()
    }
}

impl fmt::Debug for BlockingWebSocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("BlockingWebSocket").field(self.response()).finish()
    }
}
