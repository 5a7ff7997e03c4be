//! Server-sent events as the caller reads them.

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

/// Server-sent events, from [`RequestBuilder::events`]. It ends after its first error.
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
    /// The head of the latest connection, or why there was none.
    head: Option<Result<Response>>,
    #[cfg_attr(not(all(feature = "blocking", not(target_arch = "wasm32"))), expect(dead_code))]
    pub(crate) blocker: Blocker,
}

impl RequestBuilder {
    /// Reads the response as server-sent events, whatever the method. It asks for no compression, unless
    /// you set `Accept-Encoding`.
    pub fn events(self) -> EventStream {
        let blocker = Blocker::of(&self.client);
        EventStream { waiting: Some(Source::of_request(self)), running: None, head: None, blocker }
    }
}

impl StreamResponse {
    /// Reads the rest of the body as server-sent events.
    pub fn events(self) -> EventStream {
        let blocker = Blocker::of_call(self.config());
        EventStream { waiting: Some(Source::of_response(self)), running: None, head: None, blocker }
    }
}

impl EventStream {
    /// For a feed: connects again, with `Last-Event-ID`, when the stream ends, breaks or falls silent.
    /// For a response that has an end, use [`resume`](Self::resume).
    ///
    /// It waits as long as the server's `retry` field says, or 3 s, and gives up after this many
    /// reconnections in a row bring no event or keep-alive. A 204, a cancellation or a rejected status other
    /// than 502, 503 and 504 ends the stream. Call this before reading.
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

    /// As [`reconnect`](Self::reconnect), but only after a break. A clean end is the end, and when this many
    /// tries in a row have brought nothing new, the stream fails with the last error.
    ///
    /// A POST whose events have no id is not sent again, since the server would start over, unless you
    /// set [`before_reconnect`](Self::before_reconnect).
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

    /// Changes each request after the first connection has been made. `edit` gets the first request and the
    /// last event's id, and may return any request. That gets `Last-Event-ID`, and the first one's timeouts,
    /// token, signal and tags. Call this before reading.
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

    /// The next event, or `None` at the end.
    ///
    /// # Errors
    /// If the call fails, the response is not an event stream, or an event is over its limit.
    pub async fn next(&mut self) -> Result<Option<Event>> {
        StreamExt::next(self).await.transpose()
    }

    /// The status and headers of the latest connection, as a response without its body. If nothing
    /// has been read yet, this sends the request.
    ///
    /// # Errors
    /// If the call fails, or the response is not an event stream.
    pub async fn response(&mut self) -> Result<Response> {
        loop {
            if let Some(head) = &self.head {
                return head.clone();
            }
            // The first item is a head or an error, so no event is lost.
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
