//! HTTP upgrades: the upgrade request, and the connection that a 101 response hands over.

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

/// The protocol that a call requests an upgrade to, and how to perform its handshake.
pub(crate) struct Upgrade {
    pub(crate) protocol: String,
    /// The handshake headers, which take precedence over the config's headers.
    pub(crate) headers: HeaderMap,
    /// Regenerates the handshake headers that must differ for each connection, such as `Sec-WebSocket-Key`.
    pub(crate) renew: fn(&mut HeaderMap),
    /// The WebSocket options, or `None` if the caller wants the raw byte stream.
    pub(crate) websocket: Option<SocketOptions>,
    /// Checks that the headers of a 101 response match what the request offered.
    pub(crate) check: fn(&Request, &HeaderMap, &Connection) -> Result<()>,
}

impl Upgrade {
    /// Checks a 101 response, and returns a body for it. The body has no content, but dropping it closes the
    /// upgraded connection, unless the caller has already taken the connection. So anything that cancels or
    /// rejects a streamed response also closes an upgraded connection.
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
    /// A WebSocket whose handshake and framing are done by the platform, such as a browser.
    #[cfg_attr(not(feature = "websocket"), expect(dead_code))]
    Messages(Box<dyn Channel>),
}

/// The upgraded connection of a 101 response.
/// [`Adapter::send_upgrade`](crate::adapter::Adapter::send_upgrade) puts it in the extensions of the
/// `Reply` that it returns.
#[derive(Clone)]
pub struct Switched(Arc<Portable<Mutex<Slot>>>);

struct Slot {
    /// The connection is taken out of the mutex while in use, since using it may run the user's code.
    connection: Option<Connection>,
    is_closed: bool,
}

impl Switched {
    /// Wraps a `futures::io` stream. If any bytes after the response headers have already been read from the
    /// socket, the stream must return those first.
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
