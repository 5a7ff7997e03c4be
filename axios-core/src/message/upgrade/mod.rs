//! What an upgrade asks for, and the connection that its 101 hands over.

pub(crate) mod channel;

use std::fmt;
use std::sync::{Arc, Mutex};
use std::task::Poll;

use futures_io::{AsyncRead, AsyncWrite};
use http::HeaderMap;
use http::response::Parts;

use crate::platform::{Portable, lock, portable};
use crate::{ByteStream, Error, MaybeSend, Request, Result};
use channel::{Channel, SocketOptions};

/// What a call asks the server to switch to.
pub(crate) struct Upgrade {
    pub(crate) protocol: String,
    /// Those of the handshake, which stand over the config's.
    pub(crate) headers: HeaderMap,
    /// Replaces those that must be new for each connection.
    pub(crate) renew: fn(&mut HeaderMap),
    /// `None` if the caller wants the bytes.
    pub(crate) websocket: Option<SocketOptions>,
    /// Whether the headers of a 101 agree to the request.
    pub(crate) check: fn(&Request, &HeaderMap, &Connection) -> Result<()>,
}

impl Upgrade {
    /// The body of a 101. It has no content, and dropping it closes a connection that nobody has
    /// taken. So whatever cancels or refuses a streamed response does the same for an upgrade.
    pub(crate) fn accept(&self, request: &Request, head: &Parts) -> Result<ByteStream> {
        let missing =
            || Error::network("the adapter gave a 101 without its connection").permanent();
        let switched = head.extensions.get::<Switched>().ok_or_else(missing)?;
        let connection = switched.take().ok_or_else(missing)?;
        (self.check)(request, &head.headers, &connection)?;
        switched.put_back(connection);
        let owner = CloseOnDrop(switched.clone());
        Ok(ByteStream::from_poll(move |_| {
            let _keep = &owner;
            Poll::Pending
        }))
    }
}

pub(crate) trait Duplex: AsyncRead + AsyncWrite + MaybeSend + Unpin {}
impl<T: AsyncRead + AsyncWrite + MaybeSend + Unpin> Duplex for T {}

pub(crate) enum Connection {
    Bytes(Box<dyn Duplex>),
    /// A WebSocket whose handshake and frames are the platform's.
    #[cfg_attr(not(feature = "websocket"), expect(dead_code))]
    Messages(Box<dyn Channel>),
}

/// The connection behind a 101. [`Adapter::send_upgrade`](crate::adapter::Adapter::send_upgrade) puts
/// it in the extensions of its reply.
#[derive(Clone)]
pub struct Switched(Arc<Portable<Mutex<Slot>>>);

struct Slot {
    /// Taken out while it is used, since it may run users' code.
    connection: Option<Connection>,
    is_closed: bool,
}

impl Switched {
    /// Wraps a `futures::io` stream, which must first give any bytes that came with the head.
    pub fn new(stream: impl AsyncRead + AsyncWrite + MaybeSend + Unpin + 'static) -> Self {
        Self::of(Connection::Bytes(Box::new(stream)))
    }

    #[doc(hidden)]
    pub fn of_messages(channel: impl Channel + 'static) -> Self {
        Self::of(Connection::Messages(Box::new(channel)))
    }

    fn of(connection: Connection) -> Self {
        let slot = Slot { connection: Some(connection), is_closed: false };
        Self(Arc::new(portable(Mutex::new(slot))))
    }

    pub(crate) fn take(&self) -> Option<Connection> {
        lock(&self.0).connection.take()
    }

    pub(crate) fn put_back(&self, connection: Connection) {
        let mut slot = lock(&self.0);
        if !slot.is_closed {
            slot.connection = Some(connection);
        }
    }
}

struct CloseOnDrop(Switched);

impl Drop for CloseOnDrop {
    fn drop(&mut self) {
        lock(&self.0.0).is_closed = true;
        drop(self.0.take());
    }
}

impl fmt::Debug for Switched {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Switched").finish_non_exhaustive()
    }
}
