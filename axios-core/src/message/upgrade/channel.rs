//! A WebSocket as whole messages, whoever makes its frames: we, a JavaScript host, or nobody, as on
//! the mock.

use std::fmt;
use std::task::{Context, Poll};
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::message::response::{Json, RepairedJson};
use crate::{Error, ErrorKind, MaybeSend, Result};

/// What a WebSocket sends and receives. Pings and pongs are seen to for you.
///
/// `Debug` gives the size and hides the content.
#[derive(Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message {
    /// Text.
    Text(String),
    /// Bytes.
    Binary(Bytes),
    /// The last message in its direction.
    Close {
        /// 1000 for a normal end, and 1005 if no code was given. Your own are 4000 to 4999.
        code: u16,
        /// At most 123 bytes.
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

    /// A text message with a value as JSON.
    ///
    /// # Errors
    /// If the value cannot be written as JSON.
    pub fn from_json(value: &(impl Serialize + ?Sized)) -> Result<Self> {
        let json = serde_json::to_string(value);
        json.map(Self::Text).map_err(|fault| Error::bad_option("a message", fault))
    }

    /// The text of a text message.
    pub fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    /// The content, which for a close is its reason.
    pub fn as_bytes(&self) -> &[u8] {
        match self {
            Self::Text(text) | Self::Close { reason: text, .. } => text.as_bytes(),
            Self::Binary(bytes) => bytes,
        }
    }

    /// Parses a text or binary message as JSON.
    ///
    /// # Errors
    /// If it is a close, is not JSON or does not fit `T`. The error names the field.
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

/// What the caller set on a WebSocket's request.
#[derive(Clone, Copy, Debug)]
pub struct SocketOptions {
    /// Of a message that is received.
    pub max_message_size: usize,
    /// The time between pings, and how long an answer may take.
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

/// Moves one WebSocket's messages. It need wake only the waker that it was last given.
pub trait Channel: MaybeSend {
    /// The next message. Pings that come before it are answered. A close or an error is the last.
    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Result<Message>>;

    /// Ready once little enough is waiting to leave.
    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>>;

    /// Queues a message.
    fn start_send(&mut self, cx: &mut Context<'_>, message: Message) -> Result<()>;

    /// Ready once all that was queued has left.
    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>>;

    /// Asks the peer for a sign of life.
    fn ping(&mut self, _cx: &mut Context<'_>) {}

    /// A number that changes whenever the peer shows that it is there.
    fn signs_of_life(&self) -> u64 {
        0
    }

    /// Sends a close, unless one has been sent. Ready once the channel may be dropped.
    fn poll_finish(&mut self, cx: &mut Context<'_>) -> Poll<()>;
}
