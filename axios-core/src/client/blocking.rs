//! Calls that block the thread, for programs without an async runtime. Requires the `blocking` feature.
//!
//! A blocking call runs on the caller's thread. If that thread belongs to an async runtime, the call runs on
//! a separate thread instead, so that it cannot depend on the runtime that it is blocking.

use std::future::poll_fn;
use std::io::{self, Read};
use std::time::Duration;

use futures_util::{FutureExt, Stream, StreamExt};
use serde::de::DeserializeOwned;

use crate::client::Blocker;
use crate::client::events::{EventStream, NdjsonStream};
pub use crate::client::upgrade::blocking::BlockingUpgraded;
#[cfg(feature = "websocket")]
pub use crate::client::ws::blocking::BlockingWebSocket;
use crate::message::response::head_accessors;
use crate::{
    Client, Download, Pages, RequestBuilder, Response, Result, StreamRequest, StreamResponse,
};

impl Client {
    /// The blocking version of [`shutdown`](Self::shutdown).
    ///
    /// # Errors
    /// If the shutdown needs a separate thread, and the thread cannot be started.
    pub fn shutdown_blocking(&self, grace: Duration) -> Result<()> {
        Blocker::of(self).wait(self.shutdown(grace).map(Ok))
    }
}

impl RequestBuilder {
    /// Sends the request and waits for the response.
    ///
    /// Requires the `blocking` feature.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # fn example(api: axios::Client) -> axios::Result<()> {
    /// let names: Vec<String> = api.get("/users").blocking()?.json()?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// The same errors as awaiting the request.
    pub fn blocking(self) -> Result<Response> {
        Blocker::of(&self.client).wait(self.into_future())
    }
}

impl StreamRequest {
    /// Sends the request and waits for the response headers. Read the body through `std::io::Read`.
    ///
    /// # Errors
    /// The same errors as awaiting the request.
    pub fn blocking(self) -> Result<BlockingStream> {
        let blocker = Blocker::of(&self.0.client);
        Ok(BlockingStream { response: blocker.wait(self.into_future())?, blocker })
    }
}

/// A response whose body is read through `std::io::Read`. Dropping it aborts the request.
///
/// When a read fails, its `io::Error` wraps this crate's [`Error`](crate::Error). Extract that with
/// `Error::from`.
///
/// ```
/// # use axios_core as axios;
/// # fn example(api: axios::Client) -> Result<(), Box<dyn std::error::Error>> {
/// let mut log = api.get("/log").stream().blocking()?;
/// std::io::copy(&mut log, &mut std::io::stdout())?;
/// # Ok(()) }
/// ```
pub struct BlockingStream {
    response: StreamResponse,
    blocker: Blocker,
}

impl BlockingStream {
    head_accessors!(self => self.response.response());

    /// Reads the rest of the body into memory, as [`StreamResponse::buffer`] does.
    ///
    /// # Errors
    /// If the transfer fails, or the body exceeds `max_content_length`.
    pub fn buffer(self) -> Result<Response> {
        let head = self.response.response().clone();
        self.blocker.wait(self.response.buffer()).map_err(|error| error.after(&head))
    }
}

impl Read for BlockingStream {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        if out.is_empty() {
            return Ok(0);
        }
        let mut chunk = self.response.take_unread(out.len());
        if chunk.is_empty() {
            let read = self.blocker.wait(poll_fn(|cx| self.response.poll_up_to(cx, out.len())));
            chunk = read.map_err(|error| error.after(self.response.response()))?;
        }
        out[..chunk.len()].copy_from_slice(&chunk);
        Ok(chunk.len())
    }
}

impl std::fmt::Debug for BlockingStream {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_tuple("BlockingStream").field(self.response.response()).finish()
    }
}

/// An `Iterator` over events, NDJSON values or pages, which blocks until the next item arrives.
#[must_use = "the request is sent only when the iterator is read"]
pub struct BlockingIter<S> {
    stream: S,
    blocker: Blocker,
}

impl<T: Send, S: Stream<Item = Result<T>> + Unpin + Send> Iterator for BlockingIter<S> {
    type Item = Result<T>;

    fn next(&mut self) -> Option<Result<T>> {
        self.blocker.wait(async { self.stream.next().await.transpose() }).transpose()
    }
}

impl<S> std::fmt::Debug for BlockingIter<S> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("BlockingIter").finish_non_exhaustive()
    }
}

impl EventStream {
    /// Converts the stream into a blocking `Iterator` of events.
    pub fn blocking(self) -> BlockingIter<Self> {
        BlockingIter { blocker: self.blocker.clone(), stream: self }
    }
}

impl BlockingIter<EventStream> {
    /// The blocking version of [`EventStream::response`].
    ///
    /// # Errors
    /// If the call fails, or the response is not an event stream.
    pub fn response(&mut self) -> Result<Response> {
        self.blocker.wait(self.stream.response())
    }
}

impl<T: DeserializeOwned> NdjsonStream<T> {
    /// Converts the stream into a blocking `Iterator` of values.
    pub fn blocking(self) -> BlockingIter<Self> {
        BlockingIter { blocker: self.blocker.clone(), stream: self }
    }
}

impl<T> Pages<T> {
    /// Converts the stream into a blocking `Iterator` of pages or items.
    pub fn blocking(self) -> BlockingIter<Self> {
        BlockingIter { blocker: self.blocker.clone(), stream: self }
    }
}

impl Download {
    /// Blocks until the download is complete, and returns the size of the file in bytes.
    ///
    /// # Errors
    /// The same errors as awaiting the download.
    pub fn blocking(self) -> Result<u64> {
        Blocker::of(&self.request.client).wait(self.into_future())
    }
}
