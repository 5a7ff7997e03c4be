//! A wrapper around the socket that hyper uses, which records I/O events that hyper does not report.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::{Arc, Mutex};
use std::task::{Context, Poll, ready};

use axios_core::__private::lock;
use axios_core::Error;
use bytes::Bytes;
use memchr::memmem;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::head::{self, Head, Limits, Progress, Reader};
use crate::socket::Socket;
use crate::tcp;

/// State that is shared between a `Connection` and its `Wire`. Only one task at a time uses both, so
/// relaxed atomic ordering is enough.
#[derive(Default)]
pub(super) struct WireState {
    read: AtomicBool,
    written: AtomicBool,
    /// Whether any bytes were read or written during this poll of hyper.
    moved: AtomicBool,
    /// Whether the request has a large body and a stall timeout.
    is_upload_watched: AtomicBool,
    /// True if there are writes that have not been flushed. The TLS layer may still be buffering their end.
    unflushed: AtomicBool,
    write_failed: AtomicBool,
    /// Whether hyper still holds the request's body.
    has_source: AtomicBool,
    /// Whether hyper has read the request's body to its end.
    is_body_read: AtomicBool,
    /// True if the server has sent `100 Continue` or accepted the request.
    is_body_wanted: AtomicBool,
    probing: AtomicBool,
    /// True if a read has already returned `Pending` during this poll of hyper. hyper reads several times
    /// in one poll, and the repeats can be skipped because the socket already has the task's waker.
    drained: AtomicBool,
    /// An error from the request body or parsing the response headers. It is saved here because hyper would
    /// wrap it in its own error type.
    error: RarelySet<Error>,
    /// The response's real status line and headers, if hyper was given a shortened copy.
    head: RarelySet<Head>,
}

/// An optional value that is rarely set. Checking for it takes no lock unless it has been set before.
struct RarelySet<T> {
    has_been_set: AtomicBool,
    value: Mutex<Option<T>>,
}

impl<T> Default for RarelySet<T> {
    fn default() -> Self {
        Self { has_been_set: AtomicBool::new(false), value: Mutex::new(None) }
    }
}

impl<T> RarelySet<T> {
    fn set(&self, value: T) {
        *lock(&self.value) = Some(value);
        self.has_been_set.store(true, Release);
    }

    fn take(&self) -> Option<T> {
        if self.has_been_set.load(Acquire) { lock(&self.value).take() } else { None }
    }
}

impl WireState {
    pub(super) fn begin(&self) {
        self.read.store(false, Relaxed);
        self.written.store(false, Relaxed);
    }

    pub(super) fn begin_poll(&self) {
        self.moved.store(false, Relaxed);
        self.drained.store(false, Relaxed);
    }

    pub(super) fn set_probing(&self, on: bool) {
        self.probing.store(on, Relaxed);
    }

    pub(super) fn begin_body(&self, has_body: bool, is_watched: bool) {
        self.is_upload_watched.store(is_watched, Relaxed);
        self.has_source.store(has_body, Relaxed);
        self.is_body_read.store(!has_body, Relaxed);
        self.is_body_wanted.store(false, Relaxed);
    }

    pub(super) fn note_body_wanted(&self) {
        self.is_body_wanted.store(true, Relaxed);
    }

    pub(super) fn is_body_wanted(&self) -> bool {
        self.is_body_wanted.load(Relaxed)
    }

    pub(super) fn note_body_read(&self) {
        self.is_body_read.store(true, Relaxed);
    }

    pub(super) fn note_source_dropped(&self) {
        self.has_source.store(false, Relaxed);
    }

    pub(super) fn has_sent_body(&self) -> bool {
        self.is_body_read.load(Relaxed) && self.is_flushed()
    }

    pub(super) fn has_more_to_write(&self) -> bool {
        (self.has_source.load(Relaxed) || !self.is_flushed()) && !self.has_write_failed()
    }

    #[inline]
    pub(super) fn is_upload_watched(&self) -> bool {
        self.is_upload_watched.load(Relaxed)
    }

    pub(super) fn has_moved(&self) -> bool {
        self.moved.load(Relaxed)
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

    pub(super) fn take_head(&self) -> Option<Head> {
        self.head.take()
    }

    pub(super) fn save_error(&self, error: Error) -> Error {
        self.error.set(error.clone());
        error
    }

    #[inline]
    pub(super) fn take_error(&self) -> Option<Error> {
        self.error.take()
    }
}

pub(super) struct Wire {
    socket: Box<dyn Socket>,
    state: Arc<WireState>,
    limits: Limits,
    reading: Reading,
    write_error: Option<io::ErrorKind>,
    limits_unsent: bool,
    /// True until the first request's headers are written, if title-case headers are on. See
    /// `write_respelled`.
    must_respell: bool,
}

enum Reading {
    /// Bytes are passed straight to hyper: a response body, or unexpected data on an idle connection.
    Through,
    /// Writing of a request has started, and nothing has been received yet.
    FirstBytes,
    UnusualHead(Reader),
    /// Bytes that hyper has not read yet: the rest of the rewritten response headers, and whatever followed
    /// them.
    Backlog(Bytes),
}

impl Wire {
    pub(super) fn new(
        socket: Box<dyn Socket>,
        state: Arc<WireState>,
        limits: Limits,
        is_title_case: bool,
    ) -> Self {
        Self {
            socket,
            state,
            limits,
            reading: Reading::Through,
            write_error: None,
            limits_unsent: false,
            must_respell: is_title_case,
        }
    }

    /// Returns the socket, and the bytes that were read from it but not yet passed to hyper.
    pub(super) fn into_parts(self) -> (Box<dyn Socket>, Bytes) {
        match self.reading {
            Reading::Backlog(bytes) => (self.socket, bytes),
            _ => (self.socket, Bytes::new()),
        }
    }

    fn read(&mut self, cx: &mut Context<'_>, out: &mut ReadBuf<'_>) -> Poll<io::Result<usize>> {
        if self.state.drained.load(Relaxed) {
            return Poll::Pending;
        }
        let before = out.filled().len();
        let polled = Pin::new(&mut *self.socket).poll_read(cx, out);
        self.state.drained.store(polled.is_pending(), Relaxed);
        if polled.is_pending() && self.state.probing.load(Relaxed) && self.socket.has_input() {
            return Poll::Ready(Err(io::ErrorKind::ConnectionAborted.into()));
        }
        ready!(polled)?;
        let count = out.filled().len() - before;
        // The OS reports a connection reset only once. If an earlier write got that error, this EOF must not
        // be mistaken for a clean close.
        if count == 0
            && let Some(kind) = self.write_error
        {
            return Poll::Ready(Err(kind.into()));
        }
        Poll::Ready(Ok(count))
    }

    fn read_head(&self, mut reader: Reader, more: &[u8]) -> io::Result<Reading> {
        let progress =
            reader.push(more, self.limits).map_err(|error| self.state.save_error(error))?;
        if reader.has_continue() {
            self.state.note_body_wanted();
        }
        Ok(match progress {
            Progress::Partial => Reading::UnusualHead(reader),
            Progress::NotHttp(bytes) => Reading::Backlog(bytes),
            Progress::Whole(head, bytes) => {
                self.state.head.set(head);
                Reading::Backlog(bytes)
            }
        })
    }

    /// Runs a write on the socket. A server may reject an upload and close the connection without reading the
    /// upload. The server's response is more useful than a broken-pipe error, so writing just stops, and the
    /// next read finds the response or the EOF.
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
            Err(error)
                if matches!(error.kind(), BrokenPipe | ConnectionAborted | ConnectionReset) =>
            {
                self.write_error = Some(error.kind());
                self.state.write_failed.store(true, Relaxed);
                cx.waker().wake_by_ref();
                Poll::Pending
            }
            result => {
                self.state.moved.store(true, Relaxed);
                Poll::Ready(result)
            }
        }
    }

    /// Corrects hyper's title-case `Sec-Websocket-Key` to RFC 6455's `Sec-WebSocket-Key`, which some
    /// embedded servers require. Only the first request needs this, since a WebSocket handshake always uses
    /// a new connection.
    #[cold]
    fn write_respelled(
        &mut self,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        const TITLED: &[u8] = b"\r\nSec-Websocket-";
        let first = slices.first().map_or(&[][..], |first| first);
        let head = &first[..memmem::find(first, b"\r\n\r\n").unwrap_or(first.len())];
        let mut respelled = first.to_vec();
        for start in memmem::find_iter(head, TITLED) {
            respelled[start..][..TITLED.len()].copy_from_slice(b"\r\nSec-WebSocket-");
        }
        let written = ready!(self.write(cx, |socket, cx| socket.poll_write(cx, &respelled)));
        self.must_respell = false;
        Poll::Ready(written)
    }

    fn begin_request(&mut self) {
        self.state.written.store(true, Relaxed);
        self.reading = Reading::FirstBytes;
        let is_watched = self.state.is_upload_watched();
        if is_watched != self.limits_unsent
            && let Some(socket) = self.socket.system_socket()
        {
            tcp::limit_unsent(&socket, is_watched);
            self.limits_unsent = is_watched;
        }
    }
}

impl AsyncRead for Wire {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = out.filled().len();
        loop {
            if let Reading::Backlog(bytes) = &mut self.reading {
                let count = bytes.len().min(out.remaining());
                out.put_slice(&bytes.split_to(count));
                if bytes.is_empty() {
                    self.reading = Reading::Through;
                }
                break;
            }
            if ready!(self.read(cx, out))? == 0 {
                break;
            }
            self.state.read.store(true, Relaxed);
            self.state.moved.store(true, Relaxed);
            let fresh = &out.filled()[before..];
            let reader = match std::mem::replace(&mut self.reading, Reading::Through) {
                Reading::FirstBytes if !head::is_ordinary(fresh, self.limits) => Reader::default(),
                Reading::UnusualHead(reader) => reader,
                _ => break,
            };
            self.reading = self.read_head(reader, fresh)?;
            out.set_filled(before);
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
        // Mark the request as written before trying, because TLS may send part of a write that it reports
        // as failed.
        if !self.state.has_written() {
            self.begin_request();
        }
        self.state.unflushed.store(true, Relaxed);
        if self.must_respell {
            return self.write_respelled(cx, slices);
        }
        self.write(cx, |socket, cx| match slices {
            [only] => socket.poll_write(cx, only),
            _ => socket.poll_write_vectored(cx, slices),
        })
    }

    fn is_write_vectored(&self) -> bool {
        self.socket.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        if !self.state.is_flushed() {
            ready!(self.write(cx, |socket, cx| socket.poll_flush(cx)))?;
            self.state.unflushed.store(false, Relaxed);
        }
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.socket).poll_shutdown(cx)
    }
}
