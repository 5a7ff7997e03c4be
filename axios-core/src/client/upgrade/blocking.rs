//! The blocking API for an upgraded connection.

use std::fmt;
use std::future::poll_fn;
use std::io::{self, Read, Write};
use std::pin::Pin;
use std::sync::Mutex;
use std::task::{Context, Poll};

use futures_io::{AsyncRead, AsyncWrite};

use super::{UpgradeRequest, Upgraded};
use crate::client::Blocker;
use crate::platform::lock;
use crate::{Response, Result};

impl UpgradeRequest {
    /// Sends the request and waits for the 101 response.
    ///
    /// # Errors
    /// The same errors as awaiting the request.
    pub fn blocking(self) -> Result<BlockingUpgraded> {
        let blocker = Blocker::of(&self.request.client);
        let stream = blocker.wait(self.into_future())?;
        let head = stream.response().clone();
        Ok(BlockingUpgraded {
            head,
            stream: stream.into(),
            locks: DirectionLocks::default(),
            blocker,
        })
    }
}

/// An [`Upgraded`] connection that implements `std::io`'s `Read` and `Write`. As with `TcpStream`, a shared
/// reference implements both too, so one thread can read while another writes.
pub struct BlockingUpgraded {
    head: Response,
    stream: Mutex<Upgraded>,
    locks: DirectionLocks,
    blocker: Blocker,
}

/// Locks that allow one reading thread and one writing thread at a time, since a connection stores only one
/// waker for each direction.
#[derive(Default)]
pub(crate) struct DirectionLocks {
    pub(crate) reading: Mutex<()>,
    pub(crate) writing: Mutex<()>,
}

impl BlockingUpgraded {
    /// Returns the server's 101 response.
    pub fn response(&self) -> &Response {
        &self.head
    }

    /// Shuts down the write half of the connection. You can still read.
    ///
    /// # Errors
    /// If the connection has failed.
    pub fn close(&self) -> io::Result<()> {
        self.wait(&self.locks.writing, |stream, cx| stream.poll_close(cx))
    }

    fn wait<T: Send>(
        &self,
        direction: &Mutex<()>,
        mut poll: impl FnMut(Pin<&mut Upgraded>, &mut Context<'_>) -> Poll<io::Result<T>> + Send,
    ) -> io::Result<T> {
        let _guard = lock(direction);
        self.blocker.wait(poll_fn(|cx| poll(Pin::new(&mut lock(&self.stream)), cx).map(Ok)))?
    }
}

impl Read for &BlockingUpgraded {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        self.wait(&self.locks.reading, |stream, cx| stream.poll_read(cx, out))
    }
}

/// Each write is flushed at once, so writes are unbuffered as on a `TcpStream`.
impl Write for &BlockingUpgraded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.wait(&self.locks.writing, |stream, cx| stream.poll_write(cx, bytes))?;
        self.flush()?;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.wait(&self.locks.writing, |stream, cx| stream.poll_flush(cx))
    }
}

impl Read for BlockingUpgraded {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        (&*self).read(out)
    }
}

impl Write for BlockingUpgraded {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        (&*self).write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        (&*self).flush()
    }
}

impl fmt::Debug for BlockingUpgraded {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("BlockingUpgraded").field(&self.head).finish()
    }
}
