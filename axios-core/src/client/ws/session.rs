//! One WebSocket from its handshake to its end, on any channel.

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

/// How many bytes of messages are read for a caller who is not reading, to reach the pings behind them.
const MAX_READ_AHEAD: usize = 64 << 10;
/// The same once we have sent a close, to reach the server's.
const MAX_READ_AHEAD_TO_CLOSE: usize = 16 << 20;

pub(super) struct Session {
    /// `None` once the background task has taken it, to see the connection out.
    channel: Option<Box<dyn Channel>>,
    cancellation: Option<ByteStream>,
    keep_alive: KeepAlive,
    inbox: VecDeque<Message>,
    inbox_size: usize,
    /// Whether a message, other than a close, may not have left yet.
    has_unflushed: bool,
    has_sent: bool,
    /// Whether it was dropped while the peer may still have been reading its messages.
    pub(super) must_deliver: bool,
    phase: Phase,
}

enum Phase {
    Open,
    /// We have sent a close.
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

    /// Once the socket is over, what keeps its call in flight. To drop that runs users' callbacks.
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

    /// Sends a close if it can. The background task does the rest.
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

    /// The next message off the channel. With `None` the socket is over, or nothing has come.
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
        // A pong may be behind what is unread. That is no excuse for a peer that takes nothing either.
        let is_excused = self.is_inbox_full() && !self.has_unflushed;
        if let Some(channel) = &mut self.channel
            && let Err(error) = self.keep_alive.check(cx, &mut **channel, is_excused)
        {
            self.end(cx, Err(error));
        }
    }

    /// What must happen whether or not the caller reads: pongs, the keep-alive and cancelling.
    pub(super) fn tend(&mut self, cx: &mut Context<'_>) {
        // A failure is for the sender to hear of.
        let _ = self.poll_flush(cx);
        while !self.is_inbox_full()
            && let Some(message) = self.receive(cx)
        {
            self.inbox_size += size_in_inbox(&message);
            self.inbox.push_back(message);
            // The reader may be waiting for what was just taken off the channel.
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

    /// The error for a message that comes too late to be sent.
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

    /// Ready once the server has answered.
    pub(super) fn poll_close(&mut self, cx: &mut Context<'_>) -> Poll<Result<()>> {
        self.tend(cx);
        if matches!(self.phase, Phase::Open) {
            self.start_send(cx, Message::close(NORMAL, ""))?;
            self.tend(cx);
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
    let fault = match code {
        _ if reason.len() > MAX_REASON_SIZE => "its reason is longer than 123 bytes",
        1000..=1003 | 1007..=1014 | 3000..=4999 => return Ok(()),
        NO_CODE if reason.is_empty() => return Ok(()),
        _ => "its code is not one that may be sent; your own are 4000 to 4999",
    };
    Err(Error::bad_option("a close message", fault))
}
