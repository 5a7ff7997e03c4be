//! Connecting, reading and reconnecting an event stream.

use std::fmt;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use futures_util::{Stream, StreamExt, stream};
use http::{StatusCode, header};

use super::parser::{Event, Parser};
use crate::instance::{Flight, next_order};
use crate::platform::BoxStream;
use crate::response::content_type::media_type;
use crate::{Config, Error, ErrorKind, RequestBuilder, Response, Result, StreamResponse, cancel};

/// Server-sent events, from [`RequestBuilder::events`]. It ends after its first error.
#[must_use = "the request is sent only when the stream is read"]
pub struct EventStream {
    waiting: Option<Source>,
    running: Option<BoxStream<Result<Event>>>,
}

impl RequestBuilder {
    /// Reads the response as server-sent events, whatever the method.
    pub fn events(mut self) -> EventStream {
        if !self.config.own().is_some_and(|own| own.headers.names(&header::ACCEPT, None)) {
            self = self.header(header::ACCEPT, "text/event-stream");
        }
        let source = Source {
            request: self,
            order: None,
            last_config: None,
            response: None,
            parser: Parser::default(),
            allowed: 0,
            used: 0,
            has_ended: false,
        };
        EventStream { waiting: Some(source), running: None }
    }
}

impl EventStream {
    /// Connects again, with `Last-Event-ID`, when the stream ends, breaks or falls silent.
    ///
    /// It waits as long as the server's `retry` field says, or 3 s, and gives up after this many
    /// reconnections in a row bring no event. A 204, a refused status or a cancellation ends the
    /// stream. Call this before reading.
    pub fn reconnect(mut self, times: u32) -> Self {
        self.waiting.iter_mut().for_each(|source| source.allowed = times);
        self
    }

    /// The next event, or `None` at the end.
    ///
    /// # Errors
    /// If the call fails, the response is not an event stream, or an event is over its limit.
    pub async fn next(&mut self) -> Result<Option<Event>> {
        StreamExt::next(self).await.transpose()
    }
}

impl Stream for EventStream {
    type Item = Result<Event>;

    fn poll_next(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Option<Self::Item>> {
        if let Some(source) = self.waiting.take() {
            self.running = Some(Box::pin(stream::try_unfold(source, async |mut source| {
                Ok(source.next().await?.map(|event| (event, source)))
            })));
        }
        self.running.as_mut().map_or(Poll::Ready(None), |events| events.poll_next_unpin(cx))
    }
}

struct Source {
    request: RequestBuilder,
    /// Held from the first connection on, so that reconnecting does not make this a later call.
    order: Option<Arc<u64>>,
    /// The config of the last connection, as interceptors left it.
    last_config: Option<Config>,
    response: Option<StreamResponse>,
    parser: Parser,
    /// Reconnections allowed in a row, and used since the last event.
    allowed: u32,
    used: u32,
    has_ended: bool,
}

impl Source {
    async fn next(&mut self) -> Result<Option<Event>> {
        use ErrorKind::{ConnectionRefused, Network, Timeout};
        while !self.has_ended {
            if self.response.is_none() {
                match self.connect().await {
                    Ok(response) if response.status() == StatusCode::NO_CONTENT => return Ok(None),
                    Ok(response) => self.response = Some(response),
                    Err(error) if matches!(error.kind(), ConnectionRefused | Network | Timeout) => {
                        self.pause(Err(error)).await?;
                        continue;
                    }
                    Err(error) => return Err(error),
                }
            }
            let ending = match self.read().await {
                Ok(Some(event)) => {
                    self.used = 0;
                    return Ok(Some(event));
                }
                Err(error) if !matches!(error.kind(), Network | Timeout) => return Err(error),
                ending => ending.map(drop),
            };
            self.response = None;
            if !self.pause(ending).await? {
                // The body has ended cleanly, and no later connection will send the event again.
                self.has_ended = true;
                return self.parser.last();
            }
        }
        Ok(None)
    }

    async fn connect(&mut self) -> Result<StreamResponse> {
        self.request.config.order =
            Arc::downgrade(self.order.get_or_insert_with(|| Arc::new(next_order())));
        let request = match self.parser.last_id.as_deref() {
            None => self.request.clone(),
            Some("") => self.request.clone().remove_header("last-event-id"),
            Some(id) => self.request.clone().header("last-event-id", id),
        };
        let outcome = request.stream().await;
        self.last_config = outcome
            .as_ref()
            .map_or_else(Error::config, |response| Some(response.config()))
            .cloned();
        let response = outcome?;
        let found = media_type(response.headers());
        if found != "text/event-stream" && response.status() != StatusCode::NO_CONTENT {
            let message = format!("expected text/event-stream, but the content type is {found:?}");
            return Err(
                Error::new(ErrorKind::Decode, message).with_response(buffer(response).await)
            );
        }
        self.parser.restart(response.config().get_max_event_size());
        Ok(response)
    }

    async fn read(&mut self) -> Result<Option<Event>> {
        let Some(response) = &mut self.response else { return Ok(None) };
        loop {
            if let Some(event) =
                self.parser.next().map_err(|error| error.or_response(response.response()))?
            {
                return Ok(Some(event));
            }
            let Some(chunk) = response.chunk().await? else { return Ok(None) };
            self.parser.lines.push(chunk);
        }
    }

    /// Waits to reconnect and gives `true`, or else gives `false` or the error that ended it.
    async fn pause(&mut self, ending: Result<()>) -> Result<bool> {
        let client = self.request.client.clone();
        let mut config = self.last_config.take().unwrap_or_else(|| self.request.config.clone());
        let state = client.state();
        config.attach(&state.defaults);
        let may_go_on = self.used < self.allowed && config.get_body().is_replayable();
        let Some(clock) = config.get_adapter().filter(|_| may_go_on) else {
            return ending.map(|()| false);
        };
        self.used += 1;
        // The wait is part of the call: it counts as in flight, and whatever cancels that ends it.
        let (_flight, mut watch) = Flight::begin(client, &state, &config);
        let wait = clock.sleep(self.parser.retry.unwrap_or(Duration::from_secs(3)));
        watch
            .race(pin!(async {
                wait.await;
                Ok(true)
            }))
            .await
    }
}

/// An answer in place of events usually says why. It may also be a stream of another kind that
/// never ends, so only so much of it is waited for.
async fn buffer(mut response: StreamResponse) -> Response {
    const LARGEST: usize = 1 << 20;
    const LONGEST: Duration = Duration::from_secs(3);
    let (mut whole, mut body) = (response.response().clone(), Vec::new());
    let alarm = whole.config().get_adapter().map(|clock| clock.alarm(LONGEST));
    let read = async {
        while body.len() < LARGEST
            && let Ok(Some(chunk)) = response.chunk().await
        {
            body.extend_from_slice(&chunk);
        }
    };
    cancel::before(alarm, pin!(read)).await;
    whole.complete(body.into(), whole.elapsed());
    whole
}

impl fmt::Debug for EventStream {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EventStream").finish_non_exhaustive()
    }
}
