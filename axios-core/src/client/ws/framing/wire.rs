//! Adapts an async stream to the non-blocking `Read` and `Write` that tungstenite requires.

use std::io::{self, Read, Write};
use std::pin::Pin;
use std::task::{Context, Poll};

use crate::message::upgrade::Duplex;
use crate::{Error, Result};

/// The maximum number of reads in one poll, so that a flood of empty frames cannot monopolize the thread.
const MAX_READS: u32 = 64;

pub(super) struct Wire {
    stream: Box<dyn Duplex>,
    /// The first write error. Reading continues after it, since a peer that disconnected may have sent a
    /// close frame with the reason.
    write_failure: Option<Error>,
    is_write_blocked: bool,
    /// A counter of reads and unblocked writes. The keep-alive takes any change as evidence of a live peer.
    pub(super) signs_of_life: u64,
}

impl Wire {
    pub(super) fn new(stream: Box<dyn Duplex>) -> Self {
        Self { stream, write_failure: None, is_write_blocked: false, signs_of_life: 0 }
    }

    pub(super) fn with<'a, 'c>(&'a mut self, cx: &'a mut Context<'c>) -> Polling<'a, 'c> {
        Polling { wire: self, cx, reads: 0 }
    }

    pub(super) fn check_writes(&self) -> Result<()> {
        self.write_failure.clone().map_or(Ok(()), Err)
    }

    pub(super) fn poll_close(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        Pin::new(&mut *self.stream).poll_close(cx).map(drop)
    }

    /// Runs a write or a flush. Returns `None` if a write has failed, in which case the output is discarded.
    fn write<T>(
        &mut self,
        write: impl FnOnce(Pin<&mut dyn Duplex>) -> Poll<io::Result<T>>,
    ) -> io::Result<Option<T>> {
        if self.write_failure.is_some() {
            return Ok(None);
        }
        let polled = write(Pin::new(&mut *self.stream));
        // A blocked write that resumes shows that the peer is reading. Count that as activity, since our ping
        // may be queued behind a long message.
        if self.is_write_blocked && matches!(polled, Poll::Ready(Ok(_))) {
            self.signs_of_life += 1;
        }
        self.is_write_blocked = polled.is_pending();
        match polled {
            Poll::Pending => Err(io::ErrorKind::WouldBlock.into()),
            Poll::Ready(Ok(outcome)) => Ok(Some(outcome)),
            Poll::Ready(Err(error)) => {
                self.write_failure = Some(Error::network(error));
                Ok(None)
            }
        }
    }
}

/// A `Wire` paired with a task context for one poll, so that it can implement `Read` and `Write`.
pub(super) struct Polling<'a, 'c> {
    wire: &'a mut Wire,
    cx: &'a mut Context<'c>,
    reads: u32,
}

impl Read for Polling<'_, '_> {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.reads += 1;
        if self.reads > MAX_READS {
            self.cx.waker().wake_by_ref();
            return Err(io::ErrorKind::WouldBlock.into());
        }
        let Poll::Ready(count) = Pin::new(&mut *self.wire.stream).poll_read(self.cx, out) else {
            return Err(io::ErrorKind::WouldBlock.into());
        };
        self.wire.signs_of_life += 1;
        count
    }
}

impl Write for Polling<'_, '_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.wire.write(|stream| stream.poll_write(self.cx, bytes))?;
        Ok(count.unwrap_or(bytes.len()))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.wire.write(|stream| stream.poll_flush(self.cx)).map(drop)
    }
}
