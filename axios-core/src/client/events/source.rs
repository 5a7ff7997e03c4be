//! Connecting, reading and reconnecting an event stream.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use http::StatusCode;

use super::parser::{Event, Parser};
use crate::client_state::{ActiveCall, Series, next_order};
use crate::message::response::content_type::media_type;
use crate::{
    Config, Error, ErrorKind, RequestBuilder, Response, Result, Stage, StreamResponse, cancel,
};

pub(super) enum Item {
    /// A connection has been made.
    Head(Response),
    Event(Event),
}

#[derive(Default)]
pub(super) struct Source {
    /// `None` if the client of a response that was handed over is gone.
    request: Option<RequestBuilder>,
    /// A response that stands in for the first connection.
    handed_over: Option<StreamResponse>,
    /// Held from the first connection on, so that reconnecting does not make this a later call.
    series: Option<Arc<Series>>,
    has_sent: bool,
    /// The config of the last connection, as interceptors left it.
    last_config: Option<Config>,
    response: Option<StreamResponse>,
    parser: Parser,
    /// Reconnections allowed in a row, and used since the last event.
    pub(super) allowed: u32,
    used: u32,
    has_ended: bool,
    is_verbose: bool,
}

impl Source {
    pub(super) fn of_request(request: RequestBuilder) -> Self {
        Self { request: Some(request), ..Self::default() }
    }

    pub(super) fn of_response(response: StreamResponse) -> Self {
        Self { request: response.config().again(), handed_over: Some(response), ..Self::default() }
    }

    pub(super) async fn next(&mut self) -> Result<Option<Item>> {
        let outcome = self.advance().await;
        outcome.map_err(|error| if self.has_sent { error.with_sent(true) } else { error })
    }

    async fn advance(&mut self) -> Result<Option<Item>> {
        while !self.has_ended {
            if self.response.is_none() {
                match self.connect().await {
                    Ok(response) => {
                        let head = response.response().clone();
                        self.has_ended = head.status() == StatusCode::NO_CONTENT;
                        self.is_verbose = head.config().has_verbose_errors();
                        self.response = Some(response);
                        return Ok(Some(Item::Head(head)));
                    }
                    // The HTML standard has a refused status end the stream.
                    Err(error) if error.is_transient() && error.kind() != ErrorKind::Status => {
                        self.pause(Err(error)).await?;
                        continue;
                    }
                    Err(error) => return Err(error),
                }
            }
            let ending = match self.read().await {
                Ok(Some(event)) => {
                    self.used = 0;
                    return Ok(Some(self.item(event)));
                }
                Err(error) if !error.is_transient() => return Err(error),
                ending => ending.map(drop),
            };
            let head = self.response.take().map(|response| response.response().clone());
            if !self.pause(ending).await? {
                // The body has ended cleanly, and no later connection will send the event again.
                self.has_ended = true;
                let Some(head) = head else { return Ok(None) };
                return self.last(&head).map_err(|error| error.or_response(&head));
            }
        }
        Ok(None)
    }

    fn last(&mut self, head: &Response) -> Result<Option<Item>> {
        let event = self.parser.last(head.ends_at_close())?;
        if media_type(head.headers()).is_empty() && self.parser.has_only_junk() {
            let message =
                "expected text/event-stream, but the body has no content type and no events";
            return Err(Error::new(ErrorKind::Decode, message));
        }
        Ok(event.map(|event| self.item(event)))
    }

    fn item(&self, mut event: Event) -> Item {
        event.is_verbose = self.is_verbose;
        Item::Event(event)
    }

    async fn open(&mut self) -> Result<StreamResponse> {
        if let Some(response) = self.handed_over.take() {
            return Ok(response);
        }
        let mut request = self.request.clone().expect("without one, `pause` ends the stream");
        let series = self.series.get_or_insert_with(|| Series::new(next_order()));
        request.config.series = Arc::downgrade(series);
        let request = match self.parser.last_id.as_deref() {
            None => request,
            Some("") => request.remove_header("last-event-id"),
            Some(id) => request.header("last-event-id", id),
        };
        request.stream().await
    }

    async fn connect(&mut self) -> Result<StreamResponse> {
        let outcome = self.open().await;
        let (config, has_sent) = match &outcome {
            Ok(response) => (Some(response.config()), true),
            Err(error) => (error.config(), error.stage() > Stage::NotSent),
        };
        self.last_config = config.cloned();
        self.has_sent |= has_sent;
        let mut response = outcome?;
        self.parser.restart(response.config().get_max_event_size());
        let found = media_type(response.headers());
        if found == "text/event-stream" || response.status() == StatusCode::NO_CONTENT {
            return Ok(response);
        }
        // Without a type, the first bytes tell.
        let is_untyped = found.is_empty();
        let start = buffer(&mut response, |start| is_untyped && begins_event(start)).await;
        if is_untyped && (begins_event(&start) || start.trim_ascii().is_empty()) {
            self.parser.lines.push(start.into());
            return Ok(response);
        }
        let message = format!("expected text/event-stream, but the content type is {found:?}");
        let mut whole = response.response().clone();
        whole.complete(start.into(), whole.elapsed());
        Err(Error::new(ErrorKind::Decode, message).with_response(whole))
    }

    async fn read(&mut self) -> Result<Option<Event>> {
        let Some(response) = &mut self.response else { return Ok(None) };
        loop {
            let event =
                self.parser.next().map_err(|error| error.or_response(response.response()))?;
            if let Some(event) = event {
                return Ok(Some(event));
            }
            let Some(chunk) = response.chunk().await? else { return Ok(None) };
            self.parser.lines.push(chunk);
        }
    }

    /// Waits to reconnect and gives `true`, or else gives `false` or the error that ended it.
    async fn pause(&mut self, ending: Result<()>) -> Result<bool> {
        let Some(RequestBuilder { client, config }) = self.request.clone() else {
            return ending.map(|()| false);
        };
        let mut config = self.last_config.take().unwrap_or(config);
        let state = client.state();
        config.attach(&state.defaults);
        let may_go_on = self.used < self.allowed && config.get_body().is_replayable();
        if !may_go_on {
            return ending.map(|()| false);
        }
        let Some(clock) = config.get_adapter() else { return ending.map(|()| false) };
        self.used += 1;
        // The wait is part of the call: it counts as in flight, and whatever cancels that ends it.
        let (_active, mut listener) = ActiveCall::begin(client, &state, &config);
        let wait = clock.sleep(self.parser.retry.unwrap_or(Duration::from_secs(3)));
        listener.race(pin!(wait.map(|()| Ok(true)))).await
    }
}

fn begins_event(body: &[u8]) -> bool {
    let body = body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(body).trim_ascii_start();
    [":", "data:", "event:", "id:", "retry:"].iter().any(|field| body.starts_with(field.as_bytes()))
}

/// An answer in place of events usually says why. It may also be a stream of another kind that
/// never ends, so only so much of it is waited for.
async fn buffer(response: &mut StreamResponse, is_enough: impl Fn(&[u8]) -> bool) -> Vec<u8> {
    const MAX_SIZE: usize = 1 << 20;
    const MAX_WAIT: Duration = Duration::from_secs(3);
    let mut body = Vec::new();
    let alarm = response.config().get_adapter().map(|clock| clock.alarm(MAX_WAIT));
    let read = async {
        while body.len() < MAX_SIZE
            && !is_enough(&body)
            && let Ok(Some(chunk)) = response.chunk().await
        {
            body.extend_from_slice(&chunk);
        }
    };
    cancel::before(alarm, pin!(read)).await;
    body
}
