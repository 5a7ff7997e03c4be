//! A span for each call and each attempt, with OpenTelemetry's HTTP field names and no secrets.

use tracing::field::Empty;
use tracing::instrument::{Instrument, Instrumented};

use crate::formats::redact::redact_url;
use crate::{ErrorKind, Request, Response, Result};

pub(crate) struct Span(tracing::Span);

macro_rules! span {
    ($name:literal, $request:ident, $($extra:tt)*) => {
        Span(tracing::info_span!(
            target: "axios",
            $name,
            otel.name = $request.method().as_str(),
            otel.status_code = Empty,
            http.request.method = $request.method().as_str(),
            url.full = redact_url(&$request.url().to_string()),
            server.address = $request.url().host(),
            server.port = i64::from(port($request)),
            http.response.status_code = Empty,
            "error.type" = Empty,
            $($extra)*
        ))
    };
}

fn port(request: &Request) -> u16 {
    let usual = if request.url().scheme_str() == Some("https") { 443 } else { 80 };
    request.url().port_u16().unwrap_or(usual)
}

impl Span {
    pub(crate) fn call(request: &Request) -> Self {
        span!("axios.call", request, otel.kind = "internal")
    }

    pub(crate) fn attempt(request: &Request, earlier: u32) -> Self {
        let resends = (earlier > 0).then_some(i64::from(earlier));
        span!("axios.attempt", request, otel.kind = "client", http.request.resend_count = resends)
    }

    pub(crate) fn around<F: Future>(&self, work: F) -> Instrumented<F> {
        work.instrument(self.0.clone())
    }

    pub(crate) fn record(&self, request: &Request, outcome: &Result<Response>) {
        if self.0.is_disabled() {
            return;
        }
        // An error may hold the response of another call, such as one for a token.
        let is_own = |response: &&Response| response.config().is_of_same_call(request.config());
        let response = outcome.as_ref().map_or_else(|error| error.response().filter(is_own), Some);
        let status = response.map(Response::status);
        self.0.record("http.response.status_code", status.map(|status| i64::from(status.as_u16())));
        let failure = match (outcome, &status) {
            // OpenTelemetry counts no deliberate cancellation as an error.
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
