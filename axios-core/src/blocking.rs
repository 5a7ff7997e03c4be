//! Calls that block the thread, for programs without an async runtime.
//!
//! The call runs on a thread of its own while the caller waits. It therefore needs nothing from
//! a runtime that the caller may be blocking, and cannot deadlock one.

use std::io::{self, Read};
use std::panic::resume_unwind;
use std::pin::pin;
use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use bytes::{Buf, Bytes};
use futures_channel::oneshot;
use futures_util::future::{Either, select};

use crate::instance::Scope;
use crate::platform::block_on;
use crate::response::head_accessors;
use crate::{Error, RequestBuilder, Response, Result, StreamRequest};

fn spawn<T: Send + 'static>(
    work: impl Future<Output = T> + Send + 'static,
) -> Result<JoinHandle<T>> {
    let work = Scope::current().blocking().around(Box::pin(work));
    Ok(thread::Builder::new().name("axios-blocking".to_owned()).spawn(|| block_on(work))?)
}

/// A callback's panic reaches the caller, as it would from an await.
fn join<T>(worker: JoinHandle<T>) -> T {
    worker.join().unwrap_or_else(|panic| resume_unwind(panic))
}

impl RequestBuilder {
    /// Sends the request and waits for the response.
    ///
    /// # Errors
    /// As when it is awaited.
    pub fn blocking(self) -> Result<Response> {
        join(spawn(self.into_future())?)
    }
}

impl StreamRequest {
    /// Sends the request and waits for the head. The body is then read through `std::io::Read`.
    ///
    /// # Errors
    /// As when it is awaited.
    pub fn blocking(self) -> Result<BlockingStream> {
        let mut response = join(spawn(self.into_future())?)?;
        let head = response.response().clone();
        let (give, chunks) = mpsc::sync_channel(1);
        let (alive, mut dropped) = oneshot::channel::<()>();
        let worker = spawn(async move {
            while let Either::Left((chunk, _)) = select(pin!(response.chunk()), &mut dropped).await
            {
                let Some(chunk) = chunk? else { break };
                if give.send(chunk).is_err() {
                    break;
                }
            }
            Ok(())
        })?;
        let (worker, unread) = (Some(worker), Bytes::new());
        Ok(BlockingStream { head, chunks, unread, worker, failure: None, _alive: alive })
    }
}

/// A response whose body is read through `std::io::Read`. Dropping it closes the exchange.
///
/// A failed read's `io::Error` holds the [`Error`], and `Error::from` gets it back.
pub struct BlockingStream {
    head: Response,
    chunks: mpsc::Receiver<Bytes>,
    unread: Bytes,
    worker: Option<JoinHandle<Result<()>>>,
    failure: Option<Error>,
    _alive: oneshot::Sender<()>,
}

impl BlockingStream {
    head_accessors!(self => self.head);
}

impl Read for BlockingStream {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if self.unread.is_empty() && !out.is_empty() {
            match self.chunks.recv() {
                Ok(chunk) => self.unread = chunk,
                Err(mpsc::RecvError) => {
                    if let Some(worker) = self.worker.take() {
                        self.failure = join(worker).err();
                    }
                    return self.failure.clone().map_or(Ok(0), |error| Err(error.into()));
                }
            }
        }
        let count = self.unread.len().min(out.len());
        self.unread.copy_to_slice(&mut out[..count]);
        Ok(count)
    }
}

impl std::fmt::Debug for BlockingStream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("BlockingStream").field(&self.head).finish()
    }
}
