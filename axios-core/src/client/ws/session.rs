//! The state machine of one WebSocket, from the handshake until it closes, over any `Channel`.

use std::collections::VecDeque;
use std::task::{Context, Poll, ready};

use super::Message;
use super::keep_alive::KeepAlive;
use crate::message::upgrade::channel::Channel;
use crate::{ByteStream, Error, Result};

const NORMAL: u16 = 1000;
pub(super) const NO_CODE: u16 = 1005;
#[cfg(not(target_arch = "wasm32"))]
pub(super) const ABNORMAL: u16 = 1006;
const MAX_REASON_SIZE: usize = 123;

/// How many bytes of messages to buffer while the caller is not reading, so that we can still read and answer
/// the pings that follow them.
const MAX_READ_AHEAD: usize = 64 << 10;
/// How many bytes of unread messages to buffer after we have sent a close frame, so that we can still read
/// the server's close frame that follows them.
const MAX_READ_AHEAD_TO_CLOSE: usize = 16 << 20;

pub(super) struct Session {
    /// The connection. `None` once it has closed, or the background task has taken it to finish closing it.
    channel: Option<Box<dyn Channel>>,
    cancellation: Option<ByteStream>,
    keep_alive: KeepAlive,
    inbox: VecDeque<Message>,
    inbox_size: usize,
    /// True if a text or binary message has been queued but may not have been written yet.
    has_unflushed: bool,
    has_sent: bool,
    /// True if the socket was dropped while the peer may still have been reading the messages we sent.
    pub(super) must_deliver: bool,
    phase: Phase,
}

enum Phase {
    Open,
    /// We have sent a close frame, and are waiting for the server's.
    Closing,
    Ended {
        code: u16,
    },
    Failed {
        error: Error,
        was_read: bool,
    },
}

impl Session {
    pub(super) fn new(
        channel: Box<dyn Channel>,
        cancellation: ByteStream,
        keep_alive: KeepAlive,
    ) -> Self {
        Self {
            channel: Some(channel),
            cancellation: Some(cancellation),
            keep_alive,
            inbox: VecDeque::new(),
            inbox_size: 0,
            has_unflushed: false,
            has_sent: false,
            must_deliver: false,
            phase: Phase::Open,
        }
    }

    pub(super) fn is_over(&self) -> bool {
        matches!(self.phase, Phase::Ended { .. } | Phase::Failed { .. })
    }

    /// If the socket has ended, removes and returns the `cancellation` stream, which keeps the socket's call
    /// counted as in flight. Dropping that stream runs users' callbacks, so drop it outside the session's
    /// lock.
    pub(super) fn release_call(&mut self) -> Option<ByteStream> {
        if self.is_over() { self.cancellation.take() } else { None }
    }

    pub(super) fn take_channel(&mut self) -> Option<Box<dyn Channel>> {
        self.channel.take()
    }

    pub(super) fn on_drop(&mut self, cx: &mut Context<'_>) {
        self.check_cancellation(cx);
        self.must_deliver = self.has_sent && !self.is_over();
        self.end(cx, Ok(NORMAL));
    }

    /// Ends the session, and sends a close frame if possible. The background task finishes closing the
    /// connection.
    fn end(&mut self, cx: &mut Context<'_>, outcome: Result<u16>) {
        if self.is_over() {
            return;
        }
        self.phase = match outcome {
            Ok(code) => Phase::Ended { code },
            Err(error) => Phase::Failed { error, was_read: false },
        };
        self.keep_alive.stop();
        self.channel.take_if(|channel| channel.poll_finish(cx).is_ready());
        cx.waker().wake_by_ref();
    }

    fn check_cancellation(&mut self, cx: &mut Context<'_>) {
        if let Some(cancellation) = &mut self.cancellation
            && let Poll::Ready(Some(Err(error))) = cancellation.poll_chunk(cx)
        {
            self.inbox.clear();
            self.inbox_size = 0;
            self.end(cx, Err(error));
        }
    }

    /// Reads the next message from the channel. Returns `None` if none has arrived or the socket has ended.
    fn receive(&mut self, cx: &mut Context<'_>) -> Option<Message> {
        if self.is_over() {
            return None;
        }
        let Poll::Ready(received) = self.channel.as_mut()?.poll_receive(cx) else { return None };
        match received {
            Ok(close @ Message::Close { code, .. }) => {
                self.end(cx, Ok(code));
                Some(close)
            }
            Ok(message) => Some(message),
            Err(error) => {
                self.end(cx, Err(error));
                None
            }
        }
    }

    fn is_inbox_full(&self) -> bool {
        match self.phase {
            Phase::Closing => self.inbox_size >= MAX_READ_AHEAD_TO_CLOSE,
            _ => self.inbox_size >= MAX_READ_AHEAD,
        }
    }

    fn check_peer(&mut self, cx: &mut Context<'_>) {
        // With a full inbox, a pong may be waiting behind unread messages, so do not time out. But do time
        // out if our own writes are also stuck, because the peer is not reading them.
        let is_read_paused = self.is_inbox_full() && !self.has_unflushed;
        if let Some(channel) = &mut self.channel
            && let Err(error) = self.keep_alive.check(cx, &mut **channel, is_read_paused)
        {
            self.end(cx, Err(error));
        }
    }

    /// Does the work that is needed even if the caller is not reading: pongs, keep-alive and cancellation.
    pub(super) fn drive(&mut self, cx: &mut Context<'_>) {
        // Ignore a flush error here. The sender gets it from its own flush.
        let _ = self.poll_flush(cx);
        while !self.is_inbox_full()
            && let Some(message) = self.receive(cx)
        {
            self.inbox_size += size_in_inbox(&message);
            self.inbox.push_back(message);
            // Wake the reader, which may be waiting for the message that was just moved to the inbox.
            cx.waker().wake_by_ref();
        }
        self.check_peer(cx);
    }

    pub(super) fn poll_next(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Message>>> {
        self.check_cancellation(cx);
        if let Some(message) = self.inbox.pop_front() {
            self.inbox_size -= size_in_inbox(&message);
            return Poll::Ready(Some(Ok(message)));
        }
        if let Some(message) = self.receive(cx) {
            return Poll::Ready(Some(Ok(message)));
        }
        self.check_peer(cx);
        match &mut self.phase {
            Phase::Open | Phase::Closing => Poll::Pending,
            Phase::Ended { .. } | Phase::Failed { was_read: true, .. } => Poll::Ready(None),
            Phase::Failed { error, was_read } => {
                *was_read = true;
                Poll::Ready(Some(Err(error.clone())))
            }
        }
    }

    /// Returns the error for an attempt to send on a socket that is closing or has ended.
    fn closed(&self) -> Error {
        match &self.phase {
            Phase::Failed { error, .. } => error.clone(),
            Phase::Ended { code } => {
                Error::network(format!("the WebSocket was closed with the code {code}"))
            }
            Phase::Open | Phase::Closing => Error::network("the WebSocket is closed"),
        }
    }

    fn open_channel(&mut self) -> Result<&mut (dyn Channel + 'static)> {
        if !matches!(self.phase, Phase::Open) {
            return Err(self.closed());
        }
        Ok(self.channel.as_deref_mut().expect("it is taken only after the end"))
    }

    pub(super) fn poll_ready(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.check_cancellation(cx);
        self.open_channel()?.poll_ready(cx)
    }

    pub(super) fn start_send(&mut self, cx: &mut Context<'_>, message: Message) -> Result<()> {
        let Message::Close { code, reason } = &message else {
            self.open_channel()?.start_send(cx, message)?;
            self.has_unflushed = true;
            self.has_sent = true;
            return Ok(());
        };
        check_close(*code, reason)?;
        self.open_channel()?.start_send(cx, message)?;
        self.phase = Phase::Closing;
        let signs_of_life = self.channel.as_ref().map_or(0, |channel| channel.signs_of_life());
        self.keep_alive.wait_for_close(signs_of_life);
        Ok(())
    }

    pub(super) fn poll_flush(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.check_cancellation(cx);
        let is_over = self.is_over();
        match &mut self.channel {
            Some(channel) if !is_over => ready!(channel.poll_flush(cx))?,
            _ if self.has_unflushed => return Poll::Ready(Err(self.closed())),
            _ => {}
        }
        self.has_unflushed = false;
        Poll::Ready(Ok(()))
    }

    /// Sends a close frame if none has been sent. Ready once the server has responded with its own.
    pub(super) fn poll_close(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.drive(cx);
        if matches!(self.phase, Phase::Open) {
            self.start_send(cx, Message::close(NORMAL, ""))?;
            self.drive(cx);
        }
        match &self.phase {
            Phase::Failed { error, .. } => Poll::Ready(Err(error.clone())),
            Phase::Ended { .. } => self.poll_flush(cx),
            Phase::Open | Phase::Closing => Poll::Pending,
        }
    }
}

fn size_in_inbox(message: &Message) -> usize {
    size_of::<Message>() + message.as_bytes().len()
}

fn check_close(code: u16, reason: &str) -> Result<()> {
    let problem = match code {
        _ if reason.len() > MAX_REASON_SIZE => "its reason is longer than 123 bytes",
        1000..=1003 | 1007..=1014 | 3000..=4999 => return Ok(()),
        NO_CODE if reason.is_empty() => return Ok(()),
        _ => "its code is not one that may be sent; your own are 4000 to 4999",
    };
    Err(Error::bad_option("a close message", problem))
}
