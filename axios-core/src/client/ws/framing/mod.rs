//! WebSocket framing over a byte stream, using tungstenite.

mod wire;

use std::io;
use std::task::{Context, Poll, ready};

use http::header::{
    CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_VERSION, UPGRADE,
};
use http::{HeaderMap, HeaderValue};
use tungstenite::error::{Error as WsError, ProtocolError};
use tungstenite::handshake::{client::generate_key, derive_accept_key};
use tungstenite::protocol::frame::coding::CloseCode;
use tungstenite::protocol::{
    CloseFrame, Message as Frame, Role, WebSocketConfig, WebSocketContext,
};

use super::Message;
use super::session::{ABNORMAL, NO_CODE};
use crate::client::upgrade::{bad_handshake, list_items, upgrade_headers};
use crate::message::upgrade::Duplex;
use crate::message::upgrade::channel::{Channel, SocketOptions, socket_cut};
use crate::{Error, ErrorKind, Result};
use wire::Wire;

/// The size of the read buffer. tungstenite zeroes it before each read, so a larger one slows small messages.
const READ_SIZE: usize = 64 << 10;
/// The maximum number of buffered outgoing bytes. When the buffer is that full, senders wait, and a new pong
/// replaces any unsent pong instead of being added.
const MAX_UNSENT: usize = 128 << 10;

pub(super) fn request_headers() -> Result<HeaderMap> {
    let mut headers = upgrade_headers("websocket")?;
    headers.insert(SEC_WEBSOCKET_VERSION, HeaderValue::from_static("13"));
    renew_key(&mut headers);
    Ok(headers)
}

pub(super) fn renew_key(headers: &mut HeaderMap) {
    let key = generate_key().try_into().expect("base64 is valid in a header");
    headers.insert(SEC_WEBSOCKET_KEY, key);
}

pub(super) fn check_response(request: &HeaderMap, response: &HeaderMap) -> Result<()> {
    let names =
        |header, word: &[u8]| list_items(response, header).any(|it| it.eq_ignore_ascii_case(word));
    if !names(UPGRADE, b"websocket") || !names(CONNECTION, b"upgrade") {
        return Err(bad_handshake("lacks Upgrade: websocket or Connection: Upgrade"));
    }
    let key = request.get(SEC_WEBSOCKET_KEY).map(HeaderValue::as_bytes).unwrap_or_default();
    if response.get(SEC_WEBSOCKET_ACCEPT).is_none_or(|accept| *accept != derive_accept_key(key)) {
        return Err(bad_handshake("has no Sec-WebSocket-Accept that fits the request's key"));
    }
    Ok(())
}

pub(super) fn over(stream: Box<dyn Duplex>, options: SocketOptions) -> Result<Box<dyn Channel>> {
    const MAX_CONTROL_FRAME_SIZE: usize = 125;
    let limit = options.max_message_size;
    let config = WebSocketConfig::default()
        .read_buffer_size(READ_SIZE)
        .write_buffer_size(MAX_UNSENT)
        .max_write_buffer_size(MAX_UNSENT + 1)
        .max_message_size(Some(limit))
        .max_frame_size(Some(limit.max(MAX_CONTROL_FRAME_SIZE)));
    Ok(Box::new(Framed {
        wire: Wire::new(stream),
        frames: WebSocketContext::new(Role::Client, Some(config)),
        options,
        unflushed: 0,
        has_sent_close: false,
        close_code: CloseCode::Normal,
        ends_stream_first: true,
    }))
}

struct Framed {
    wire: Wire,
    frames: WebSocketContext,
    options: SocketOptions,
    /// The number of message bytes queued since the last flush.
    unflushed: usize,
    has_sent_close: bool,
    /// The close code that `poll_finish` sends.
    close_code: CloseCode,
    /// True if we still have to shut down our side of the stream. False once the server has sent a close
    /// frame, since the server should then close the connection first.
    ends_stream_first: bool,
}

impl Framed {
    fn queue(&mut self, cx: &mut Context<'_>, frame: Frame) -> Result<()> {
        // Lift the write buffer's limit while we queue this frame, since `poll_ready` already makes senders
        // wait. The limit exists only to cap the automatic pongs that a peer's pings can queue.
        self.frames.set_config(|config| config.max_write_buffer_size = usize::MAX);
        let queued = self.frames.write(&mut self.wire.with(cx), frame);
        self.frames.set_config(|config| config.max_write_buffer_size = MAX_UNSENT + 1);
        match would_block_to_pending(queued) {
            Poll::Ready(Err(error)) => Err(Error::network(error)),
            _ => self.wire.check_writes(),
        }
    }

    fn fail(&mut self, error: WsError) -> Error {
        let (close_code, problem) = match error {
            WsError::Io(error) if error.kind() != io::ErrorKind::UnexpectedEof => {
                return Error::network(error);
            }
            _ if is_end_of_stream(&error) => return socket_cut(),
            WsError::Capacity(_) => {
                self.close_code = CloseCode::Size;
                return self.options.too_large();
            }
            WsError::Utf8(_) => (CloseCode::Invalid, "text that is not UTF-8".to_owned()),
            WsError::Protocol(error) => (CloseCode::Protocol, format!("a bad frame: {error}")),
            other => return Error::network(other),
        };
        self.close_code = close_code;
        Error::new(ErrorKind::Decode, format!("the WebSocket's server sent {problem}"))
    }
}

impl Channel for Framed {
    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Result<Message>> {
        let mut wire = self.wire.with(cx);
        let error = loop {
            let message = match ready!(would_block_to_pending(self.frames.read(&mut wire))) {
                Ok(Frame::Text(text)) => Message::text(text.as_str()),
                Ok(Frame::Binary(bytes)) => Message::Binary(bytes),
                Ok(Frame::Close(frame)) => {
                    self.ends_stream_first = false;
                    match frame {
                        Some(frame) => Message::close(frame.code.into(), frame.reason.as_str()),
                        None => Message::close(NO_CODE, ""),
                    }
                }
                Ok(Frame::Ping(_) | Frame::Pong(_) | Frame::Frame(_)) => continue,
                Err(error) => break error,
            };
            return Poll::Ready(Ok(message));
        };
        // Many servers respond to a close frame by just closing the connection.
        if self.has_sent_close && is_end_of_stream(&error) {
            return Poll::Ready(Ok(Message::close(ABNORMAL, "")));
        }
        Poll::Ready(Err(self.fail(error)))
    }

    fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        if self.unflushed < MAX_UNSENT { Poll::Ready(Ok(())) } else { self.poll_flush(cx) }
    }

    fn start_send(&mut self, cx: &mut Context<'_>, message: Message) -> Result<()> {
        const MAX_HEADER_SIZE: usize = 14;
        self.unflushed += MAX_HEADER_SIZE + message.as_bytes().len();
        self.has_sent_close = matches!(message, Message::Close { .. });
        let frame = match message {
            Message::Text(text) => Frame::Text(text.into()),
            Message::Binary(bytes) => Frame::Binary(bytes),
            Message::Close { code: NO_CODE, .. } => Frame::Close(None),
            Message::Close { code, reason } => {
                Frame::Close(Some(CloseFrame { code: code.into(), reason: reason.into() }))
            }
        };
        self.queue(cx, frame)
    }

    fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        ready!(would_block_to_pending(self.frames.flush(&mut self.wire.with(cx))))
            .map_err(Error::network)?;
        self.unflushed = 0;
        Poll::Ready(self.wire.check_writes())
    }

    /// Sends a ping. A write error is ignored: no pong will arrive, so the keep-alive times out.
    fn ping(&mut self, cx: &mut Context<'_>) {
        let _ = self.queue(cx, Frame::Ping(Default::default()));
        let _ = self.poll_flush(cx);
    }

    fn signs_of_life(&self) -> u64 {
        self.wire.signs_of_life
    }

    /// Sends a close frame, then discards input until the peer closes the connection. Dropping a socket with
    /// unread input sends a TCP reset, which can make the peer lose data that it has not read yet.
    fn poll_finish(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.frames.can_write() {
            let frame = CloseFrame { code: self.close_code, reason: Default::default() };
            let _ = self.queue(cx, Frame::Close(Some(frame)));
        }
        // Flush twice: the first makes room in the buffer for our response to the peer's close frame, and the
        // second sends that response.
        let mut is_flushed = self.poll_flush(cx).is_ready() && self.poll_flush(cx).is_ready();
        if is_flushed && self.ends_stream_first {
            is_flushed = self.wire.poll_close(cx).is_ready();
            self.ends_stream_first = !is_flushed;
        }
        let discarded = io::copy(&mut self.wire.with(cx), &mut io::sink());
        let has_ended = !discarded.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock);
        if is_flushed && has_ended { Poll::Ready(()) } else { Poll::Pending }
    }
}

fn would_block_to_pending<T>(outcome: Result<T, WsError>) -> Poll<Result<T, WsError>> {
    match outcome {
        Err(WsError::Io(error)) if error.kind() == io::ErrorKind::WouldBlock => Poll::Pending,
        outcome => Poll::Ready(outcome),
    }
}

fn is_end_of_stream(error: &WsError) -> bool {
    match error {
        WsError::Io(error) => error.kind() == io::ErrorKind::UnexpectedEof,
        _ => matches!(error, WsError::Protocol(ProtocolError::ResetWithoutClosingHandshake)),
    }
}
