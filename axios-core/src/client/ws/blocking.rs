//! The blocking WebSocket API.

use std::fmt;

use super::{Message, WebSocket, WebSocketRequest};
use crate::client::Blocker;
use crate::client::upgrade::blocking::DirectionLocks;
use crate::platform::lock;
use crate::{Response, Result};

impl WebSocketRequest {
    /// Opens the socket, and waits for the handshake.
    ///
    /// # Errors
    /// The same errors as awaiting the request.
    pub fn blocking(self) -> Result<BlockingWebSocket> {
        let blocker = Blocker::of(&self.request.client);
        let socket = blocker.wait(self.into_future())?;
        Ok(BlockingWebSocket { socket, locks: DirectionLocks::default(), blocker })
    }
}

/// A [`WebSocket`] with blocking methods. The methods take `&self`, so one thread can receive while others
/// send.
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
    locks: DirectionLocks,
    blocker: Blocker,
}

impl BlockingWebSocket {
    /// Waits for the next message. Returns `None` once the socket has ended.
    ///
    /// # Errors
    /// If the socket fails or is cancelled.
    pub fn receive(&self) -> Result<Option<Message>> {
        let _guard = lock(&self.locks.reading);
        self.blocker.wait(async { self.socket.receive().await.transpose() })
    }

    /// The blocking version of [`WebSocket::send`].
    ///
    /// # Errors
    /// If the socket is closed, has failed or was cancelled.
    pub fn send(&self, message: Message) -> Result<()> {
        let _guard = lock(&self.locks.writing);
        self.blocker.wait(self.socket.transmit(message))
    }

    /// The blocking version of [`WebSocket::close`].
    ///
    /// # Errors
    /// If the socket has failed, or the server stays silent.
    pub fn close(&self) -> Result<()> {
        let _guard = lock(&self.locks.writing);
        self.blocker.wait(self.socket.close_and_wait())
    }

    /// The subprotocol that the server chose, if any.
    pub fn protocol(&self) -> Option<&str> {
        self.socket.protocol()
    }

    /// Returns the handshake's 101 response.
    pub fn response(&self) -> &Response {
        self.socket.response()
    }
}

impl fmt::Debug for BlockingWebSocket {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("BlockingWebSocket").field(self.response()).finish()
    }
}
