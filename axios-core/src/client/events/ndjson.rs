//! Newline-delimited JSON.

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use serde::de::DeserializeOwned;

use super::lines::Lines;
use crate::client::Blocker;
use crate::message::response::{Json, RepairedJson};
use crate::{Error, RequestBuilder, Response, ResponseFuture, Result, StreamResponse};

/// A stream of newline-delimited JSON (NDJSON) values, from [`RequestBuilder::ndjson`].
///
/// Blank lines are skipped. A line that fails to parse returns an error, and you can continue with the next
/// line. Any other error ends the stream.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let mut rows = api.get("/export").ndjson::<Vec<f64>>();
/// while let Some(row) = rows.next().await? {
///     println!("{row:?}");
/// }
/// # Ok(()) }
/// ```
#[must_use = "the request is sent only when the stream is read"]
pub struct NdjsonStream<T> {
    state: State,
    #[cfg_attr(not(all(feature = "blocking", not(target_arch = "wasm32"))), expect(dead_code))]
    pub(crate) blocker: Blocker,
    item: PhantomData<fn() -> T>,
}

enum State {
    Connecting(ResponseFuture<StreamResponse>),
    Reading(StreamResponse, Lines),
    Ended,
}

/// One line of the NDJSON body. It may be blank.
struct Line {
    bytes: Bytes,
    number: u64,
    head: Response,
}

impl Line {
    /// Rejects a last line that may be truncated: one that ends in a digit, in a body whose end is marked
    /// only by the connection closing. A number is the only JSON value that still parses when truncated.
    fn check_complete(&self) -> Result<()> {
        if self.head.ends_at_close() && self.bytes.last().is_some_and(u8::is_ascii_digit) {
            return Err(Error::network("the body ended in the middle of a line").after(&self.head));
        }
        Ok(())
    }

    fn parse<T: DeserializeOwned>(&self) -> Result<T> {
        let json = Json {
            bytes: &self.bytes,
            name: &LineNumber(self.number),
            headers: None,
            is_verbose: self.head.config().has_verbose_errors(),
        };
        json.parse(&RepairedJson::default()).map_err(|error| error.after(&self.head))
    }
}

/// A line's name in error messages. It is formatted only if the line fails to parse.
struct LineNumber(u64);

impl fmt::Display for LineNumber {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "NDJSON line {}", self.0)
    }
}

impl RequestBuilder {
    /// Reads the response as newline-delimited JSON.
    pub fn ndjson<T: DeserializeOwned>(self) -> NdjsonStream<T> {
        let blocker = Blocker::of(&self.client);
        NdjsonStream::new(State::Connecting(self.stream().into_future()), blocker)
    }
}

impl StreamResponse {
    /// Reads the rest of the body as newline-delimited JSON.
    pub fn ndjson<T: DeserializeOwned>(self) -> NdjsonStream<T> {
        let blocker = Blocker::of_call(self.config());
        NdjsonStream::new(State::reading(self), blocker)
    }
}

impl<T: DeserializeOwned> NdjsonStream<T> {
    fn new(state: State, blocker: Blocker) -> Self {
        Self { state, blocker, item: PhantomData }
    }

    /// Returns the next value, or `None` at the end of the stream.
    ///
    /// # Errors
    /// If the call fails, or a line exceeds `max_event_size` or cannot be deserialized as `T`.
    pub async fn next(&mut self) -> Result<Option<T>> {
        StreamExt::next(self).await.transpose()
    }
}

impl State {
    fn reading(response: StreamResponse) -> Self {
        let lines = Lines::new(false, response.config().get_max_event_size());
        Self::Reading(response, lines)
    }

    fn poll_line(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<Line>>> {
        loop {
            match self {
                Self::Ended => return Poll::Ready(Ok(None)),
                Self::Connecting(call) => *self = Self::reading(ready!(Pin::new(call).poll(cx))?),
                Self::Reading(response, lines) => {
                    let head = response.response().clone();
                    if let Some(bytes) = lines.next().map_err(|error| error.after(&head))? {
                        return Poll::Ready(Ok(Some(Line { bytes, number: lines.count, head })));
                    }
                    if let Some(chunk) = ready!(response.poll_chunk(cx))? {
                        lines.push(chunk);
                        continue;
                    }
                    let last = Line { bytes: lines.rest(), number: lines.count, head };
                    *self = Self::Ended;
                    last.check_complete()?;
                    return Poll::Ready(Ok(Some(last)));
                }
            }
        }
    }
}

impl<T: DeserializeOwned> Stream for NdjsonStream<T> {
    type Item = Result<T>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Result<T>>> {
        loop {
            return Poll::Ready(match ready!(self.state.poll_line(cx)) {
                Ok(Some(line)) if line.bytes.trim_ascii().is_empty() => continue,
                Ok(line) => line.map(|line| line.parse()),
                Err(error) => {
                    self.state = State::Ended;
                    Some(Err(error))
                }
            });
        }
    }
}

impl<T> fmt::Debug for NdjsonStream<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NdjsonStream").finish_non_exhaustive()
    }
}
