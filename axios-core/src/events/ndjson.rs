//! Newline-delimited JSON.

use std::fmt;
use std::marker::PhantomData;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use serde::de::DeserializeOwned;

use super::lines::Lines;
use crate::response::{Json, Mended};
use crate::{RequestBuilder, ResponseFuture, Result, StreamResponse};

/// One typed value a line, from [`RequestBuilder::ndjson`].
///
/// Blank lines are skipped. A line that does not parse is an error, and reading may go on after
/// it; any other error ends the stream.
#[must_use = "the request is sent only when the stream is read"]
pub struct NdjsonStream<T> {
    state: State,
    item: PhantomData<fn() -> T>,
}

enum State {
    Connecting(ResponseFuture<StreamResponse>),
    Reading(StreamResponse, Lines),
    Ended,
}

impl RequestBuilder {
    /// Reads the response as newline-delimited JSON.
    pub fn ndjson<T: DeserializeOwned>(self) -> NdjsonStream<T> {
        NdjsonStream { state: State::Connecting(self.stream().into_future()), item: PhantomData }
    }
}

impl<T: DeserializeOwned> NdjsonStream<T> {
    /// The next value, or `None` at the end.
    ///
    /// # Errors
    /// If the call fails, or a line is over its limit or does not fit `T`.
    pub async fn next(&mut self) -> Result<Option<T>> {
        StreamExt::next(self).await.transpose()
    }
}

impl State {
    /// The next line, which may be blank, with its number.
    fn poll_line(&mut self, cx: &mut Context<'_>) -> Poll<Result<Option<(Bytes, u64)>>> {
        loop {
            match self {
                Self::Ended => return Poll::Ready(Ok(None)),
                Self::Connecting(call) => {
                    let response = ready!(Pin::new(call).poll(cx))?;
                    let lines = Lines::new(false, response.config().get_max_event_size());
                    *self = Self::Reading(response, lines);
                }
                Self::Reading(response, lines) => {
                    if let Some(line) =
                        lines.next().map_err(|error| error.or_response(response.response()))?
                    {
                        return Poll::Ready(Ok(Some((line, lines.count))));
                    }
                    if let Some(chunk) = ready!(response.poll_chunk(cx))? {
                        lines.push(chunk);
                        continue;
                    }
                    let last = (lines.rest(), lines.count);
                    *self = Self::Ended;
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
                Ok(Some((line, _))) if line.trim_ascii().is_empty() => continue,
                Ok(line) => line.map(|(line, number)| {
                    Json {
                        bytes: &line,
                        name: &format_args!("NDJSON line {number}"),
                        headers: None,
                    }
                    .parse(&Mended::default())
                }),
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
