//! A span for each call and each of its requests, with OpenTelemetry's HTTP field names and no secrets.

use std::sync::atomic::{AtomicU32, Ordering};

use http::{StatusCode, Version};
use tracing::field::Empty;
use tracing::instrument::{Instrument, Instrumented};

use crate::extend::Call;
use crate::formats::redact::redact_url;
use crate::formats::semconv;
use crate::{Error, ErrorKind, Request, Response, Result};

pub(crate) struct Span(tracing::Span);

macro_rules! span {
    ($name:literal, $request:ident, $($extra:tt)*) => {
        Span(tracing::info_span!(
            target: "axios",
            $name,
            otel.name = name_of($request),
            otel.status_code = Empty,
            http.request.method = semconv::method($request.method()),
            http.request.method_original = unknown_method($request),
            url.full = redact_url(&$request.url().to_string()),
            url.template = $request.url_template(),
            server.address = semconv::address($request.url()),
            server.port = i64::from(semconv::port($request.url())),
            http.response.status_code = Empty,
            network.protocol.version = Empty,
            "error.type" = Empty,
            $($extra)*
        ))
    };
}

fn unknown_method(request: &Request) -> Option<&str> {
    (semconv::method(request.method()) == semconv::OTHER).then(|| request.method().as_str())
}

fn name_of(request: &Request) -> String {
    let method = if unknown_method(request).is_some() { "HTTP" } else { request.method().as_str() };
    match request.url_template() {
        Some(template) => format!("{method} {template}"),
        None => method.to_owned(),
    }
}

/// Counts a request, and returns how many the call made before it, or `None` for the first.
fn count_request(call: &Call<'_>) -> Option<i64> {
    #[derive(Default)]
    struct Requests(AtomicU32);

    let earlier = call.state::<Requests>().0.fetch_add(1, Ordering::Relaxed);
    (earlier > 0).then_some(earlier.into())
}

impl Span {
    pub(crate) fn call(request: &Request) -> Self {
        span!("axios.call", request, otel.kind = "internal")
    }

    /// Creates the span for one HTTP request of a redirect chain.
    pub(crate) fn hop(request: &Request, call: &Call<'_>) -> Self {
        span!(
            "axios.attempt",
            request,
            otel.kind = "client",
            http.request.resend_count = count_request(call)
        )
    }

    pub(crate) fn record_head(&self, status: StatusCode, version: Version) {
        self.0.record("http.response.status_code", i64::from(status.as_u16()));
        self.0.record("network.protocol.version", semconv::version(version));
    }

    pub(crate) fn around<F: Future>(&self, work: F) -> Instrumented<F> {
        work.instrument(self.0.clone())
    }

    pub(crate) fn end_call(&self, request: &Request, outcome: Result<&Response, &Error>) {
        if self.0.is_disabled() {
            return;
        }
        // An error may hold the response of another call, such as a token request.
        let is_own = |response: &&Response| response.config().is_of_same_call(request.config());
        let response = outcome.map_or_else(|error| error.response().filter(is_own), Some);
        if let Some(response) = response {
            self.record_head(response.status(), response.version());
        }
        self.record_error(response.map(Response::status), outcome);
    }

    /// Records how one HTTP request ended. Its status was already recorded when the response headers
    /// arrived. A response attached to an error is ignored: hedged (concurrent) attempts share one timeout
    /// error, so the response might be another attempt's.
    pub(crate) fn end_hop(&self, outcome: Result<&Response, &Error>) {
        self.record_error(outcome.ok().map(Response::status), outcome);
    }

    fn record_error(&self, status: Option<StatusCode>, outcome: Result<&Response, &Error>) {
        let failure = match (outcome, &status) {
            // OpenTelemetry's conventions do not count a deliberate cancellation as an error.
            (Err(error), _) if error.is_cancel() => return,
            (Err(error), _) if error.kind() != ErrorKind::Status || status.is_none() => {
                error.code()
            }
            (_, Some(status)) if outcome.is_err() || status.as_u16() >= 400 => status.as_str(),
            _ => return,
        };
        self.0.record("error.type", failure).record("otel.status_code", "ERROR");
    }
}
