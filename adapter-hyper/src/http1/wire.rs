//! The socket as hyper sees it, watched for what hyper does not report.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use axios_core::__private::lock;
use axios_core::Error;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use crate::socket::Socket;

const UNLIMITED: usize = usize::MAX;

/// Shared between a connection's holder and its `Wire`. One task at a time uses both, so order
/// is no issue.
#[derive(Default)]
pub(super) struct WireState {
    /// How much may still be read before the final head is whole. hyper skips 1xx replies
    /// without counting them.
    head_room: AtomicUsize,
    over_limit: AtomicBool,
    read: AtomicBool,
    written: AtomicBool,
    /// TLS may still hold the end of what hyper has written.
    unflushed: AtomicBool,
    write_failed: AtomicBool,
    /// Whether hyper still holds the request's body.
    has_source: AtomicBool,
    probing: AtomicBool,
    upload_error: Mutex<Option<Error>>,
    /// The status and phrase, if the phrase is not ASCII. hyper's parser blanks such a phrase.
    status_line: Mutex<Vec<u8>>,
}

impl WireState {
    pub(super) fn begin(&self, head_limit: usize) {
        self.head_room.store(head_limit, Relaxed);
        self.read.store(false, Relaxed);
        self.written.store(false, Relaxed);
    }

    pub(super) fn end_head(&self) {
        self.head_room.store(UNLIMITED, Relaxed);
        self.over_limit.store(false, Relaxed);
    }

    pub(super) fn set_probing(&self, on: bool) {
        self.probing.store(on, Relaxed);
    }

    pub(super) fn set_has_source(&self, has: bool) {
        self.has_source.store(has, Relaxed);
    }

    pub(super) fn has_more_to_write(&self) -> bool {
        (self.has_source.load(Relaxed) || !self.is_flushed()) && !self.has_write_failed()
    }

    pub(super) fn is_over_limit(&self) -> bool {
        self.over_limit.load(Relaxed)
    }

    pub(super) fn has_read(&self) -> bool {
        self.read.load(Relaxed)
    }

    pub(super) fn has_written(&self) -> bool {
        self.written.load(Relaxed)
    }

    pub(super) fn is_flushed(&self) -> bool {
        !self.unflushed.load(Relaxed)
    }

    pub(super) fn has_write_failed(&self) -> bool {
        self.write_failed.load(Relaxed)
    }

    fn note_first_bytes(&self, bytes: &[u8]) {
        let after_version = bytes.get("HTTP/1.1 ".len()..).unwrap_or_default();
        let line = after_version.split(|&byte| byte == b'\n').next().unwrap_or_default();
        if !line.is_ascii() && line.len() < after_version.len() {
            *lock(&self.status_line) = line.to_vec();
        }
    }

    pub(super) fn take_status_line(&self) -> Vec<u8> {
        std::mem::take(&mut lock(&self.status_line))
    }

    pub(super) fn keep_upload_error(&self, error: Error) -> Error {
        lock(&self.upload_error).insert(error).clone()
    }

    pub(super) fn take_upload_error(&self) -> Option<Error> {
        lock(&self.upload_error).take()
    }
}

pub(super) struct Wire {
    socket: Box<dyn Socket>,
    state: Arc<WireState>,
    write_error: Option<io::ErrorKind>,
}

impl Wire {
    pub(super) fn new(socket: Box<dyn Socket>, state: Arc<WireState>) -> Self {
        Self { socket, state, write_error: None }
    }

    /// A server may refuse an upload and close before reading it. Its answer is worth more than
    /// the broken pipe, so writing just stops, and reading finds the answer or the end.
    fn write<T>(
        &mut self,
        cx: &mut Context<'_>,
        write: impl FnOnce(Pin<&mut dyn Socket>, &mut Context<'_>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        use io::ErrorKind::{BrokenPipe, ConnectionAborted, ConnectionReset};
        if self.write_error.is_some() {
            return Poll::Pending;
        }
        match ready!(write(Pin::new(&mut *self.socket), cx)) {
            Err(fault)
                if matches!(fault.kind(), BrokenPipe | ConnectionAborted | ConnectionReset) =>
            {
                self.write_error = Some(fault.kind());
                self.state.write_failed.store(true, Relaxed);
                cx.waker().wake_by_ref();
                Poll::Pending
            }
            result => Poll::Ready(result),
        }
    }
}

impl AsyncRead for Wire {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self { socket, state, write_error } = &mut *self;
        let (room, before) = (state.head_room.load(Relaxed), out.filled().len());
        if room == 0 {
            // The holder looks at this as soon as hyper returns, so no waker is needed.
            state.over_limit.store(true, Relaxed);
            return Poll::Pending;
        }
        let polled = if room >= out.remaining() {
            Pin::new(&mut **socket).poll_read(cx, out)
        } else {
            let mut part = ReadBuf::new(out.initialize_unfilled_to(room.min(16 * 1024)));
            let polled = Pin::new(&mut **socket).poll_read(cx, &mut part);
            let count = part.filled().len();
            out.advance(count);
            polled
        };
        if polled.is_pending() && state.probing.load(Relaxed) && socket.has_input() {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        }
        ready!(polled)?;
        let count = out.filled().len() - before;
        if count == 0 {
            // A write has consumed the reset, which must not now pass for a clean end.
            return Poll::Ready(write_error.map_or(Ok(()), |kind| Err(kind.into())));
        }
        if !state.has_read() {
            state.read.store(true, Relaxed);
            state.note_first_bytes(&out.filled()[before..]);
        }
        if room != UNLIMITED {
            state.head_room.store(room - count, Relaxed);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Wire {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.poll_write_vectored(cx, &[IoSlice::new(bytes)])
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        // Set before the attempt, because TLS may send part of what it reports as failed.
        self.state.written.store(true, Relaxed);
        self.state.unflushed.store(true, Relaxed);
        self.write(cx, |socket, cx| match slices {
            [only] => socket.poll_write(cx, only),
            _ => socket.poll_write_vectored(cx, slices),
        })
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        ready!(self.write(cx, |socket, cx| socket.poll_flush(cx)))?;
        self.state.unflushed.store(false, Relaxed);
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.socket).poll_shutdown(cx)
    }
}
