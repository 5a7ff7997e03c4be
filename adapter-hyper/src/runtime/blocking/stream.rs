//! A non-blocking socket that is not registered with any reactor.

use std::future::poll_fn;
use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::net::{Shutdown, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};

use rustix::event::PollFlags;
use rustix::io::Errno;
use rustix::net::{RecvFlags, recv};
use socket2::{Domain, SockAddr, SockRef, Type};
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::waiter::Registration;
use crate::runtime::{Socket, TcpOptions};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Direction {
    Read,
    Write,
}

impl Direction {
    pub(super) fn flags(self) -> PollFlags {
        match self {
            Self::Read => PollFlags::IN,
            Self::Write => PollFlags::OUT,
        }
    }
}

pub(super) struct Source {
    pub(super) socket: socket2::Socket,
    /// For reading and for writing: whether the socket may be ready, so that a system call is worth trying.
    is_ready: [AtomicBool; 2],
}

impl Source {
    pub(super) fn set_ready(&self, direction: Direction) {
        self.is_ready[direction as usize].store(true, Ordering::Release);
    }

    fn attempt<T>(
        self: &Arc<Self>,
        cx: &mut Context<'_>,
        direction: Direction,
        mut act: impl FnMut(&socket2::Socket) -> io::Result<T>,
    ) -> Poll<io::Result<T>> {
        while self.is_ready[direction as usize].load(Ordering::Acquire) {
            match act(&self.socket) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {
                    self.clear_ready(direction)
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                outcome => return Poll::Ready(outcome),
            }
        }
        let socket = Arc::downgrade(self);
        super::register(Registration { socket, direction, waker: cx.waker().clone() })?;
        Poll::Pending
    }

    /// Marks the socket as not ready. This is harmless if wrong, since waiting for a ready socket returns
    /// at once.
    fn clear_ready(&self, direction: Direction) {
        self.is_ready[direction as usize].store(false, Ordering::Relaxed);
    }
}

struct Stream {
    source: Arc<Source>,
    /// A buffer for reads. Reading directly into the caller's buffer would need `unsafe`, or zeroing all of
    /// it first.
    scratch: Box<[MaybeUninit<u8>]>,
}

pub(super) async fn connect_tcp(
    address: SocketAddr,
    options: TcpOptions,
) -> io::Result<Box<dyn Socket>> {
    let socket = socket2::Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if let Some(local) = options.local_address {
        socket.bind(&SocketAddr::new(local, 0).into())?;
    }
    let stream = Stream::connect(socket, &address.into()).await?;
    options.apply(&SockRef::from(&stream.source.socket));
    Ok(Box::new(stream))
}

#[cfg(unix)]
pub(super) async fn connect_unix(path: std::path::PathBuf) -> io::Result<Box<dyn Socket>> {
    let socket = socket2::Socket::new(Domain::UNIX, Type::STREAM, None)?;
    let stream = Stream::connect(socket, &SockAddr::unix(path)?).await?;
    Ok(Box::new(stream))
}

impl Stream {
    async fn connect(socket: socket2::Socket, address: &SockAddr) -> io::Result<Self> {
        const IN_PROGRESS: Errno =
            if cfg!(windows) { Errno::WOULDBLOCK } else { Errno::INPROGRESS };
        socket.set_nonblocking(true)?;
        if let Err(error) = socket.connect(address)
            && error.raw_os_error() != Some(IN_PROGRESS.raw_os_error())
        {
            return Err(error);
        }
        let stream = Self {
            source: Arc::new(Source { socket, is_ready: Default::default() }),
            scratch: Box::new_uninit_slice(64 * 1024),
        };
        let outcome = |socket: &socket2::Socket| match socket.take_error()? {
            Some(error) => Err(error),
            None => socket.peer_addr().map_err(|_| io::ErrorKind::WouldBlock.into()),
        };
        poll_fn(|cx| stream.source.attempt(cx, Direction::Write, outcome)).await?;
        Ok(stream)
    }
}

/// Shuts the socket down explicitly if another thread is still polling it, since that thread's reference
/// would keep it open.
impl Drop for Stream {
    fn drop(&mut self) {
        if Arc::strong_count(&self.source) > 1 {
            let _ = self.source.socket.shutdown(Shutdown::Both);
        }
    }
}

impl Socket for Stream {
    fn system_socket(&self) -> Option<SockRef<'_>> {
        Some(SockRef::from(&self.source.socket))
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        out: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let Self { source, scratch } = self.get_mut();
        let room = out.remaining().min(scratch.len());
        let count = ready!(source.attempt(cx, Direction::Read, |socket| {
            let ((bytes, _), count) = recv(socket, &mut scratch[..room], RecvFlags::empty())?;
            out.put_slice(bytes);
            Ok(count)
        }))?;
        if (1..room).contains(&count) {
            source.clear_ready(Direction::Read);
        }
        Poll::Ready(Ok(()))
    }
}

/// Suppresses SIGPIPE. A program that does not ignore that signal would be killed by a write to a closed
/// connection.
#[cfg(any(target_os = "linux", target_os = "android"))]
const SEND_FLAGS: i32 = rustix::net::SendFlags::NOSIGNAL.bits() as i32;
#[cfg(not(any(target_os = "linux", target_os = "android")))]
const SEND_FLAGS: i32 = 0;

impl AsyncWrite for Stream {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.source
            .attempt(cx, Direction::Write, |socket| socket.send_with_flags(bytes, SEND_FLAGS))
    }

    fn poll_write_vectored(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.source.attempt(cx, Direction::Write, |socket| {
            socket.send_vectored_with_flags(slices, SEND_FLAGS)
        })
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(self.source.socket.shutdown(Shutdown::Write))
    }
}
