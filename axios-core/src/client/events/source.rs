//! Connecting, reading and reconnecting an event stream.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures_util::FutureExt;
use http::StatusCode;
use http::header::{ACCEPT, ACCEPT_ENCODING};

use super::parser::{Event, Parser};
use super::reconnect::{Reconnects, is_recoverable};
use crate::adapter::Capability;
use crate::client_state::{ActiveCall, Series, next_order};
use crate::layer::retry::retry_after;
use crate::message::response::content_type::media_type;
use crate::{
    Config, Error, ErrorKind, RequestBuilder, Response, Result, Stage, StreamResponse, cancel,
};

const DEFAULT_PAUSE: Duration = Duration::from_secs(3);
const MAX_RETRY_AFTER: Duration = Duration::from_secs(3600);

pub(super) enum Item {
    /// The response status and headers of a new connection.
    Head(Response),
    Event(Event),
}

#[derive(Default)]
pub(super) struct Source {
    /// The request to send for each connection. `None` if the stream was made from a `StreamResponse` whose
    /// client has been dropped.
    request: Option<RequestBuilder>,
    /// The response passed to `StreamResponse::events`, which serves as the first connection.
    initial_response: Option<StreamResponse>,
    /// State shared by all the connections' requests, so that a reconnection does not count as a new call.
    series: Option<Arc<Series>>,
    has_sent: bool,
    /// The config of the last connection's request, including changes made by interceptors.
    last_config: Option<Config>,
    response: Option<StreamResponse>,
    parser: Parser,
    pub(super) reconnects: Reconnects,
    /// When the current connection was made, by the adapter's clock.
    connected_at: Duration,
    has_connected: bool,
    has_yielded_event: bool,
    has_ended: bool,
    is_verbose: bool,
}

impl Source {
    pub(super) fn from_request(request: RequestBuilder) -> Self {
        Self { request: Some(with_event_headers(request)), ..Self::default() }
    }

    pub(super) fn from_response(response: StreamResponse) -> Self {
        let request = response.config().to_new_request();
        let series = response.config().series.upgrade();
        Self { request, series, initial_response: Some(response), ..Self::default() }
    }

    pub(super) async fn next(&mut self) -> Result<Option<Item>> {
        // Keep the client busy between two connections, or a shutdown would consider it idle and end early.
        let reconnecting = self.request.as_ref().filter(|_| self.reconnects.allowed > 0);
        let _hold = reconnecting.map(|request| request.client.shared.lifecycle.hold());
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
                        self.connected_at = now(&head);
                        self.has_connected = true;
                        self.response = Some(response);
                        return Ok(Some(Item::Head(head)));
                    }
                    Err(error) => {
                        self.pause(Some(error)).await?;
                        continue;
                    }
                }
            }
            let failure = match self.read().await {
                Ok(Some(event)) => return Ok(Some(self.item(event))),
                ending => ending.err(),
            };
            let Some(head) = self.response.take().map(|it| it.response().clone()) else { break };
            let lasted = now(&head).saturating_sub(self.connected_at);
            self.reconnects.record_connection(&self.parser, lasted);
            if failure.is_some() || (self.reconnects.is_feed && self.next_request().is_some()) {
                self.pause(failure).await?;
                continue;
            }
            // The stream is not reconnecting, so deliver a final event even if it lacks its closing blank
            // line.
            match self.last(&head) {
                Ok(item) => {
                    self.has_ended = true;
                    return Ok(item);
                }
                Err(error) => self.pause(Some(error.or_response(&head))).await?,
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

    fn item(&mut self, mut event: Event) -> Item {
        self.has_yielded_event = true;
        event.is_verbose = self.is_verbose;
        Item::Event(event)
    }

    async fn open(&mut self) -> Result<StreamResponse> {
        if let Some(response) = self.initial_response.take() {
            return Ok(response);
        }
        let mut request = self.request.clone().expect("without one, `pause` ends the stream");
        if self.has_connected
            && let Some(edit) = &mut self.reconnects.edit_request
        {
            let first = request.config.clone();
            request = with_event_headers(edit(request, self.parser.resume_id()));
            request.config = request.config.with_limits_of(&first);
        }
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
        // If there is no content type, check whether the first bytes look like an event stream.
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

    /// Returns the client and config for the next connection, or `None` if reconnecting is not allowed.
    fn next_request(&self) -> Option<RequestBuilder> {
        let mut request = self.request.clone()?;
        if let Some(config) = &self.last_config {
            request.config = config.clone();
        }
        request.config.attach(&request.client.state().defaults);
        let Reconnects { is_feed, allowed, used, edit_request } = &self.reconnects;
        // Without an event id, resending a non-idempotent request would make the server repeat the work and
        // send its events from the start.
        let would_start_over = !is_feed
            && self.has_yielded_event
            && self.parser.resume_id().is_none()
            && !request.config.get_idempotent().unwrap_or(request.config.get_method().is_safe());
        let is_repeatable = request.config.get_body().is_replayable() && !would_start_over;
        let is_replaced = self.has_connected && edit_request.is_some();
        (used < allowed && (is_repeatable || is_replaced)).then_some(request)
    }

    /// Waits before reconnecting, after a failure or a clean end. If reconnecting is not allowed, ends the
    /// stream and returns the failure, if any.
    async fn pause(&mut self, failure: Option<Error>) -> Result<()> {
        let next = self.next_request().filter(|_| failure.as_ref().is_none_or(is_recoverable));
        let clock = next.as_ref().and_then(|next| next.config.get_adapter()).cloned();
        let Some((RequestBuilder { client, config }, clock)) = next.zip(clock) else {
            self.has_ended = true;
            return failure.map_or(Ok(()), Err);
        };
        self.reconnects.used += 1;
        // The call still counts as in flight during the delay before reconnecting, and cancelling the call
        // interrupts the delay.
        let state = client.state();
        let (active, mut listener) = ActiveCall::begin(client, &state, &config);
        active.check_admitted()?;
        listener.expiry = self.series.as_ref().and_then(|series| series.expiry(&config));
        if let Err(expired) = listener.check_expiry() {
            return Err(failure.unwrap_or(expired));
        }
        let rejection = failure.as_ref().filter(|error| error.kind() == ErrorKind::Status);
        let requested_delay =
            rejection.and_then(|it| retry_after(it.response()?.headers(), clock.wall_time()));
        let requested_delay = requested_delay.unwrap_or_default().min(MAX_RETRY_AFTER);
        let pause = self.parser.retry.unwrap_or(DEFAULT_PAUSE).max(requested_delay);
        listener.race(pin!(clock.sleep(pause).map(Ok))).await
    }
}

/// Sets `Accept` and `Accept-Encoding` for an event stream, unless the user has set them.
fn with_event_headers(mut request: RequestBuilder) -> RequestBuilder {
    let mut merged = request.config.clone();
    merged.attach(&request.client.state().defaults);
    let accepts_events = merged.get_headers().get_all(ACCEPT).iter().any(|accept| {
        accept.to_str().is_ok_and(|it| it.to_ascii_lowercase().contains("text/event-stream"))
    });
    let has_own_accept = request.config.own().is_some_and(|own| own.headers.names(&ACCEPT, None));
    if !accepts_events && !has_own_accept {
        request = request.header(ACCEPT, "text/event-stream");
    }
    // Disable compression: servers that compress often delay events until a buffer is full.
    let method = Some(merged.get_method());
    let has_codings = merged.levels().any(|level| level.headers.names(&ACCEPT_ENCODING, method));
    let is_browser = merged.get_adapter().is_some_and(|adapter| adapter.has(Capability::Browser));
    if !has_codings && !is_browser {
        request = request.header(ACCEPT_ENCODING, "identity");
    }
    request
}

fn now(head: &Response) -> Duration {
    head.config().get_adapter().map_or(Duration::ZERO, |clock| clock.now())
}

fn begins_event(body: &[u8]) -> bool {
    let body = body.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(body).trim_ascii_start();
    [":", "data:", "event:", "id:", "retry:"].iter().any(|field| body.starts_with(field.as_bytes()))
}

/// Reads the start of a body whose content type is not `text/event-stream`, since such a body usually
/// explains what went wrong. Both size and time are limited, because the body could be an endless stream of
/// another type.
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
