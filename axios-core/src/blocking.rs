//! Calls that block the thread, for programs without an async runtime.
//!
//! A call runs on the caller's thread. If that belongs to an async runtime, the call gets a thread
//! of its own, so that nothing in it can come to depend on the runtime that it blocks.

use std::io::{self, Read};
use std::panic::resume_unwind;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::Poll;
use std::thread;

use bytes::{Buf, Bytes};

use crate::adapter::Adapter;
use crate::instance::Scope;
use crate::platform::block_on;
use crate::response::head_accessors;
use crate::{Client, RequestBuilder, Response, Result, StreamRequest, StreamResponse};

/// Runs a client's work to its end.
#[derive(Clone)]
pub(crate) struct Blocker(Option<Arc<dyn Adapter>>);

impl Blocker {
    /// The adapter that a client began with knows the runtimes that are compiled in, whichever
    /// adapter its requests use.
    pub(crate) fn of(client: &Client) -> Self {
        Self(client.state().defaults.options.first_adapter.value().cloned())
    }

    pub(crate) fn wait<T: Send>(&self, work: impl Future<Output = Result<T>> + Send) -> Result<T> {
        let (scope, mut outcome) = (Scope::current().blocking(), None);
        self.finish(pin!(async { outcome = Some(scope.around(pin!(work)).await) }))?;
        outcome.expect("the work has ended")
    }

    fn finish(&self, mut work: Pin<&mut (dyn Future<Output = ()> + Send)>) -> io::Result<()> {
        if self.run_here(work.as_mut()).is_ready() {
            return Ok(());
        }
        thread::scope(|threads| {
            let named = thread::Builder::new().name("axios-blocking".to_owned());
            let helper = named.spawn_scoped(threads, || {
                if self.run_here(work.as_mut()).is_pending() {
                    block_on(work);
                }
            })?;
            // A callback's panic reaches the caller, as it would from an await.
            helper.join().map_err(|panic| resume_unwind(panic))
        })
    }

    fn run_here(&self, work: Pin<&mut dyn Future<Output = ()>>) -> Poll<()> {
        self.0.as_ref().map_or(Poll::Pending, |adapter| adapter.run_on_this_thread(work))
    }
}

impl RequestBuilder {
    /// Sends the request and waits for the response.
    ///
    /// # Errors
    /// As when it is awaited.
    pub fn blocking(self) -> Result<Response> {
        Blocker::of(&self.client).wait(self.into_future())
    }
}

impl StreamRequest {
    /// Sends the request and waits for the head. The body is then read through `std::io::Read`.
    ///
    /// # Errors
    /// As when it is awaited.
    pub fn blocking(self) -> Result<BlockingStream> {
        let blocker = Blocker::of(&self.0.client);
        Ok(BlockingStream {
            response: blocker.wait(self.into_future())?,
            unread: Bytes::new(),
            blocker,
        })
    }
}

/// A response whose body is read through `std::io::Read`. Dropping it closes the exchange.
///
/// A failed read's `io::Error` holds the [`Error`](crate::Error), and `Error::from` gets it back.
pub struct BlockingStream {
    response: StreamResponse,
    unread: Bytes,
    blocker: Blocker,
}

impl BlockingStream {
    head_accessors!(self => self.response.response());
}

impl Read for BlockingStream {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() && !out.is_empty() {
            self.unread = self.blocker.wait(self.response.chunk())?.unwrap_or_default();
        }
        let count = self.unread.len().min(out.len());
        self.unread.copy_to_slice(&mut out[..count]);
        Ok(count)
    }
}

impl std::fmt::Debug for BlockingStream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("BlockingStream").field(self.response.response()).finish()
    }
}
