//! WebSocket frames over a stream of bytes, by tungstenite.

mod wire;

use std::io;
use std::task::{Context, Poll, ready};

use http::header::{
    CONNECTION, SEC_WEBSOCKET_ACCEPT, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_VERSION, UPGRADE,
};
use http::{HeaderMap, HeaderValue};
use tungstenite::error::{Error as Fault, ProtocolError};
use tungstenite::handshake::{client::generate_key, derive_accept_key};
use tungstenite::protocol::frame::coding::CloseCode;
use tungstenite::protocol::{
    CloseFrame, Message as Frame, Role, WebSocketConfig, WebSocketContext,
};

use super::Message;
use super::session::{ABNORMAL, NO_CODE};
use crate::client::upgrade::{asking_for, bad_handshake, listed};
use crate::message::upgrade::Duplex;
use crate::message::upgrade::channel::{Channel, SocketOptions, socket_cut};
use crate::{Error, ErrorKind, Result};
use wire::Wire;

/// tungstenite zeroes this much before each read, so more would slow small messages.
const READ_SIZE: usize = 64 << 10;
/// How much may wait to leave before a sender has to wait, or a pong takes the last one's place.
const MAX_UNSENT: usize = 128 << 10;

pub(super) fn request_headers() -> Result<HeaderMap> {
    let mut headers = asking_for("websocket")?;
    headers.insert(SEC_WEBSOCKET_VERSION, HeaderValue::from_static("13"));
    renew_key(&mut headers);
    Ok(headers)
}

pub(super) fn renew_key(headers: &mut HeaderMap) {
    let key = generate_key().try_into().expect("base64 is valid in a header");
    headers.insert(SEC_WEBSOCKET_KEY, key);
}

pub(super) fn check_reply(request: &HeaderMap, reply: &HeaderMap) -> Result<()> {
    let names = |header, word: &[u8]| listed(reply, header).any(|it| it.eq_ignore_ascii_case(word));
    if !names(UPGRADE, b"websocket") || !names(CONNECTION, b"upgrade") {
        return Err(bad_handshake("lacks Upgrade: websocket or Connection: Upgrade"));
    }
    let key = request.get(SEC_WEBSOCKET_KEY).map(HeaderValue::as_bytes).unwrap_or_default();
    if reply.get(SEC_WEBSOCKET_ACCEPT).is_none_or(|proof| *proof != derive_accept_key(key)) {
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
    /// How many bytes of messages were queued since the last flush.
    unflushed: usize,
    has_sent_close: bool,
    /// For `poll_finish` to send.
    close_code: CloseCode,
    /// After its own close, it is the server's turn to end the stream.
    ends_stream_first: bool,
}

impl Framed {
    fn queue(&mut self, cx: &mut Context<'_>, frame: Frame) -> Result<()> {
        // The buffer's limit is for the pongs that a peer can cause. `poll_ready` holds back the rest.
        self.frames.set_config(|config| config.max_write_buffer_size = usize::MAX);
        let queued = self.frames.write(&mut self.wire.with(cx), frame);
        self.frames.set_config(|config| config.max_write_buffer_size = MAX_UNSENT + 1);
        match unblocked(queued) {
            Poll::Ready(Err(fault)) => Err(Error::network(fault)),
            _ => self.wire.check_writes(),
        }
    }

    fn fail(&mut self, fault: Fault) -> Error {
        let (close_code, fault) = match fault {
            Fault::Io(fault) if fault.kind() != io::ErrorKind::UnexpectedEof => {
                return Error::network(fault);
            }
            _ if is_end_of_stream(&fault) => return socket_cut(),
            Fault::Capacity(_) => {
                self.close_code = CloseCode::Size;
                return self.options.too_large();
            }
            Fault::Utf8(_) => (CloseCode::Invalid, "text that is not UTF-8".to_owned()),
            Fault::Protocol(fault) => (CloseCode::Protocol, format!("a bad frame: {fault}")),
            other => return Error::network(other),
        };
        self.close_code = close_code;
        Error::new(ErrorKind::Decode, format!("the WebSocket's server sent {fault}"))
    }
}

impl Channel for Framed {
    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Result<Message>> {
        let mut wire = self.wire.with(cx);
        let fault = loop {
            let message = match ready!(unblocked(self.frames.read(&mut wire))) {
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
                Err(fault) => break fault,
            };
            return Poll::Ready(Ok(message));
        };
        // Many servers answer a close by hanging up.
        if self.has_sent_close && is_end_of_stream(&fault) {
            return Poll::Ready(Ok(Message::close(ABNORMAL, "")));
        }
        Poll::Ready(Err(self.fail(fault)))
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
        ready!(unblocked(self.frames.flush(&mut self.wire.with(cx)))).map_err(Error::network)?;
        self.unflushed = 0;
        Poll::Ready(self.wire.check_writes())
    }

    /// If it cannot be sent, no answer comes.
    fn ping(&mut self, cx: &mut Context<'_>) {
        let _ = self.queue(cx, Frame::Ping(Default::default()));
        let _ = self.poll_flush(cx);
    }

    fn signs_of_life(&self) -> u64 {
        self.wire.signs_of_life
    }

    /// To drop a socket with unread input resets it, and the peer may then lose what it has yet to read.
    fn poll_finish(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if self.frames.can_write() {
            let frame = CloseFrame { code: self.close_code, reason: Default::default() };
            let _ = self.queue(cx, Frame::Close(Some(frame)));
        }
        // The first flush makes room for the answer to a close, which the second sends.
        let mut is_flushed = self.poll_flush(cx).is_ready() && self.poll_flush(cx).is_ready();
        if is_flushed && self.ends_stream_first {
            is_flushed = self.wire.poll_close(cx).is_ready();
            self.ends_stream_first = !is_flushed;
        }
        let discarded = io::copy(&mut self.wire.with(cx), &mut io::sink());
        let has_ended = !discarded.is_err_and(|fault| fault.kind() == io::ErrorKind::WouldBlock);
        if is_flushed && has_ended { Poll::Ready(()) } else { Poll::Pending }
    }
}

fn unblocked<T>(outcome: Result<T, Fault>) -> Poll<Result<T, Fault>> {
    match outcome {
        Err(Fault::Io(fault)) if fault.kind() == io::ErrorKind::WouldBlock => Poll::Pending,
        outcome => Poll::Ready(outcome),
    }
}

fn is_end_of_stream(fault: &Fault) -> bool {
    match fault {
        Fault::Io(fault) => fault.kind() == io::ErrorKind::UnexpectedEof,
        _ => matches!(fault, Fault::Protocol(ProtocolError::ResetWithoutClosingHandshake)),
    }
}
