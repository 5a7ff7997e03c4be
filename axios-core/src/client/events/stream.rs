//! `EventStream`, the public API for reading server-sent events.

use std::fmt;
use std::future::poll_fn;
use std::pin::Pin;
use std::task::{Context, Poll, ready};

use futures_util::{Stream, StreamExt, stream};

use super::Event;
use super::reconnect::Reconnects;
use super::source::{Item, Source};
use crate::client::Blocker;
use crate::platform::BoxStream;
use crate::{MaybeSend, RequestBuilder, Response, Result, StreamResponse};

/// A stream of server-sent events (SSE), from [`RequestBuilder::events`]. It ends after its first error.
///
/// The response must have the content type `text/event-stream`, or no content type. Any other type is an
/// error that contains the response, with as much of the body as arrives in 3 s, up to 1 MiB.
///
/// If the body ends cleanly and the stream does not reconnect, a final event is delivered even without its
/// closing blank line. If only the connection closing marks the end of the body, an incomplete last line
/// counts as a broken connection.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let mut events = api.get("/news").events().reconnect(5);
/// while let Some(event) = events.next().await? {
///     println!("{}: {}", event.name(), event.data());
/// }
/// # Ok(()) }
/// ```
#[must_use = "the request is sent only when the stream is read"]
#[doc(alias = "EventSource", alias = "sse")]
pub struct EventStream {
    waiting: Option<Source>,
    running: Option<BoxStream<Result<Item>>>,
    /// The response status and headers of the latest connection, or the error if no connection was made.
    head: Option<Result<Response>>,
    #[cfg_attr(not(all(feature = "blocking", not(target_arch = "wasm32"))), expect(dead_code))]
    pub(crate) blocker: Blocker,
}

impl RequestBuilder {
    /// Reads the response as server-sent events (SSE). This works with any HTTP method.
    ///
    /// The request is sent with `Accept: text/event-stream`, unless it has its own `Accept` header or the
    /// client's already includes that type. It also disables compression, which makes many servers buffer
    /// events. To allow compression, set `Accept-Encoding` yourself.
    pub fn events(self) -> EventStream {
        let blocker = Blocker::of(&self.client);
        EventStream {
            waiting: Some(Source::from_request(self)),
            running: None,
            head: None,
            blocker,
        }
    }
}

impl StreamResponse {
    /// Reads the rest of the body as server-sent events.
    pub fn events(self) -> EventStream {
        let blocker = Blocker::of_call(self.config());
        EventStream {
            waiting: Some(Source::from_response(self)),
            running: None,
            head: None,
            blocker,
        }
    }
}

impl EventStream {
    /// Reconnects with `Last-Event-ID` whenever the stream ends, breaks or times out. Use this for an endless
    /// feed. For a finite response, use [`resume`](Self::resume). Call `reconnect` before the first read.
    ///
    /// The delay before reconnecting is the server's `retry` field, or 3 s by default. A longer `Retry-After`
    /// header takes precedence. Each reconnection uses the client's current defaults and token, and repeats
    /// the request even if it is a POST.
    ///
    /// After `times` consecutive reconnections with no event or keep-alive comment, the stream ends as the
    /// last connection did: cleanly, or with its error. A 204, a cancellation or an error status other than
    /// 502, 503 and 504 also ends the stream.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let mut events = api.get("/feed").events().reconnect(5);
    /// while let Some(event) = events.next().await? {
    ///     println!("{}", event.data());
    /// }
    /// # Ok(()) }
    /// ```
    pub fn reconnect(self, times: u32) -> Self {
        self.configure(|reconnects| {
            reconnects.is_feed = true;
            reconnects.allowed = times;
        })
    }

    /// Like [`reconnect`](Self::reconnect), but a clean end of the body ends the stream. Use this for a
    /// finite response. After `tries` consecutive reconnections with no progress, the stream fails with the
    /// last error. Progress means a new event id, or keep-alive comments on a connection with no events.
    ///
    /// If a POST has delivered events without an id, it is not sent again, since the server would start over.
    /// To resume it with a different request, set [`before_reconnect`](Self::before_reconnect).
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let mut answer = api.post("/chat").json(&axios::json!({"ask": "Why?"})).events().resume(3);
    /// while let Some(event) = answer.next().await? {
    ///     print!("{}", event.data());
    /// }
    /// # Ok(()) }
    /// ```
    pub fn resume(self, tries: u32) -> Self {
        self.configure(|reconnects| {
            reconnects.is_feed = false;
            reconnects.allowed = tries;
        })
    }

    /// Sets a callback that builds the request for each reconnection, once a first connection has succeeded.
    /// Call this before the first read.
    ///
    /// `edit` receives the original request and the last event's id, and may return any request. The client
    /// adds `Last-Event-ID` to that request, along with the original's timeouts, cancel token, signal and
    /// tags.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # fn example(api: axios::Client) {
    /// let call = api.post("/mcp").json(&axios::json!({"method": "tools/call"}));
    /// let events = call.events().resume(3).before_reconnect(move |_, _| api.get("/mcp"));
    /// # }
    /// ```
    pub fn before_reconnect(
        self,
        edit: impl FnMut(RequestBuilder, Option<&str>) -> RequestBuilder + MaybeSend + 'static,
    ) -> Self {
        self.configure(|reconnects| reconnects.edit_request = Some(Box::new(edit)))
    }

    fn configure(mut self, change: impl FnOnce(&mut Reconnects)) -> Self {
        if let Some(source) = &mut self.waiting {
            change(&mut source.reconnects);
        }
        self
    }

    /// Returns the next event, or `None` at the end of the stream.
    ///
    /// # Errors
    /// If the call fails, the response is not an event stream, or an event exceeds `max_event_size`.
    pub async fn next(&mut self) -> Result<Option<Event>> {
        StreamExt::next(self).await.transpose()
    }

    /// Returns the status and headers of the latest connection, as a response without a body. Sends the
    /// request if the stream has not been read yet.
    ///
    /// # Errors
    /// If the call fails, or the response is not an event stream.
    pub async fn response(&mut self) -> Result<Response> {
        loop {
            if let Some(head) = &self.head {
                return head.clone();
            }
            // The first item is always the response headers or an error, so discarding it loses no event.
            poll_fn(|cx| self.poll_item(cx)).await;
        }
    }

    fn poll_item(&mut self, cx: &mut Context<'_>) -> Poll<Option<Result<Item>>> {
        if let Some(source) = self.waiting.take() {
            self.running = Some(Box::pin(stream::try_unfold(source, async |mut source| {
                Ok(source.next().await?.map(|item| (item, source)))
            })));
        }
        let Some(items) = &mut self.running else { return Poll::Ready(None) };
        let item = ready!(items.poll_next_unpin(cx));
        match &item {
            Some(Ok(Item::Head(head))) => self.head = Some(Ok(head.clone())),
            Some(Err(error)) if self.head.is_none() => self.head = Some(Err(error.clone())),
            _ => {}
        }
        Poll::Ready(item)
    }
}

impl Stream for EventStream {
    type Item = Result<Event>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        loop {
            match ready!(self.poll_item(cx)).transpose()? {
                Some(Item::Head(_)) => {}
                Some(Item::Event(event)) => return Poll::Ready(Some(Ok(event))),
                None => return Poll::Ready(None),
            }
        }
    }
}

impl fmt::Debug for EventStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventStream").finish_non_exhaustive()
    }
}
