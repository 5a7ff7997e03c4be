//! The message-level interface to a WebSocket. It is implemented with the JavaScript host's `WebSocket` on
//! wasm32, with our own framing on other targets, and with plain queues in the mock adapter.

use std::fmt;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::message::response::{Json, RepairedJson};
use crate::{Error, ErrorKind, MaybeSend, Result};

/// A WebSocket message. Pings and pongs are handled automatically.
///
/// `Debug` prints the size of a text or binary message, and hides its content.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message {
    /// A text message.
    Text(String),
    /// A binary message.
    Binary(Bytes),
    /// A close message, which is the last message that its sender sends.
    Close {
        /// The close code: 1000 for a normal close, or 1005 if none was given. Applications can use 4000 to
        /// 4999.
        code: u16,
        /// The reason for closing, at most 123 bytes long.
        reason: String,
    },
}

impl Message {
    /// A text message.
    pub fn text(text: impl Into<String>) -> Self {
        Self::Text(text.into())
    }

    /// A binary message.
    pub fn binary(bytes: impl Into<Bytes>) -> Self {
        Self::Binary(bytes.into())
    }

    /// A message that closes the socket.
    pub fn close(code: u16, reason: impl Into<String>) -> Self {
        Self::Close { code, reason: reason.into() }
    }

    /// Creates a text message that contains `value` as JSON.
    ///
    /// # Errors
    /// If the value cannot be written as JSON.
    pub fn from_json(value: &(impl Serialize + ?Sized)) -> Result<Self> {
        let json = serde_json::to_string(value);
        json.map(Self::Text).map_err(|error| Error::bad_option("a message", error))
    }

    /// The text of a text message.
    pub fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The message's payload. For a close message, this is the reason.
    pub fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Text(text) | Self::Close { reason: text, .. } => text.as_bytes(),
            Self::Binary(bytes) => bytes,
        }
    }

    /// Parses a text or binary message as JSON.
    ///
    /// # Errors
    /// If the message is a close message, is not JSON, or does not match `T`. The error names the field.
    pub fn json<T: for<'a> Deserialize<'a>>(&self) -> Result<T> {
        if let Self::Close { code, .. } = self {
            let message = format!("the message is not JSON, but a close with the code {code}");
            return Err(Error::new(ErrorKind::Decode, message));
        }
        let json =
            Json { bytes: self.as_bytes(), name: &"the message", is_verbose: false, headers: None };
        json.parse(&RepairedJson::default())
    }
}

impl fmt::Debug for Message {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(text) => write!(f, "Text({} bytes)", text.len()),
            Self::Binary(bytes) => write!(f, "Binary({} bytes)", bytes.len()),
            Self::Close { code, reason } => write!(f, "Close({code}, {reason:?})"),
        }
    }
}

/// The WebSocket options that the caller set on the request.
#[derive(Clone, Copy, Debug)]
pub struct SocketOptions {
    /// The size limit for a received message, in bytes.
    pub max_message_size: usize,
    /// The interval between keep-alive pings, and how long to wait for a response to one.
    pub keep_alive: Option<(Duration, Duration)>,
}

impl SocketOptions {
    /// The error for a message that is over the limit.
    pub fn too_large(&self) -> Error {
        let limit = self.max_message_size;
        let message = format!("a message is larger than the max_message_size of {limit} bytes");
        Error::new(ErrorKind::ResponseTooLarge, message)
    }
}

/// The error for a connection that ends with no close message.
pub fn socket_cut() -> Error {
    Error::network("the WebSocket's connection ended without a close message")
}

/// Sends and receives the messages of one WebSocket. An implementation only has to wake the most recent
/// waker that it was given.
pub trait Channel: MaybeSend {
    /// Receives the next message, and responds to any pings before it. No more messages arrive after a close
    /// message or an error.
    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Result<Message>>;

    /// Ready once the send buffer has room for another message.
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>>;

    /// Queues a message.
    fn start_send(&mut self, cx: &mut Context<'_>, message: Message) -> Result<()>;

    /// Ready once all queued messages have been sent.
    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>>;

    /// Sends a keep-alive ping.
    fn ping(&mut self, _cx: &mut Context<'_>) {}

    /// Returns a number that changes whenever there is evidence that the peer is still alive.
    fn signs_of_life(&self) -> u64 {
        0
    }

    /// Sends a close message, unless one has been sent. Ready once it is safe to drop the channel.
    fn poll_finish(&mut self, cx: &mut Context<'_>) -> Poll<()>;
}
