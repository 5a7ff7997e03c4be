//! Turns a HAR entry into the response or error that was recorded.

use std::time::Duration;

use axios_core::__private::{has_body, yield_once};
use axios_core::adapter::Reply;
use axios_core::header::{CONTENT_ENCODING, CONTENT_LENGTH, TRANSFER_ENCODING};
use axios_core::{Bytes, Error, ErrorKind, Result};

use super::entry::{Entry, Failure, HarResponse, Outcome};
use crate::{MockClock, MockReply, MockRequest};

pub(super) async fn play(entry: &Entry, request: &MockRequest, clock: &MockClock) -> Result<Reply> {
    // Yield, so that calls that were concurrent in the recording are concurrent in the replay. Otherwise
    // they would not share a token refresh.
    yield_once().await;
    // If the recorded call never finished, stay silent for longer than it lasted, so that the same timeout or
    // cancellation ends the replayed call.
    let silence = entry.time + Duration::from_secs(1);
    let reply = match (&entry.response, &entry.outcome) {
        (None, Outcome::Failed(failure)) => MockReply::error(error(failure)),
        (None, _) => MockReply::timeout().delay(silence),
        (Some(response), Outcome::Whole) => respond(entry, response, request)?,
        (Some(response), Outcome::Failed(failure)) => {
            respond(entry, response, request)?.cut_with(error(failure))
        }
        (Some(response), Outcome::Unfinished) => {
            let message = format!(
                "the cassette has no more of the body for {request}: the recorded call read no further"
            );
            let rest = respond(entry, response, request)?.chunks([Bytes::new()], silence);
            rest.cut_with(Error::new(ErrorKind::NotSupported, message))
        }
    };
    let mut reply = reply.play(request, clock).await?;
    *reply.version_mut() =
        entry.response.as_ref().map(|response| response.version).unwrap_or_default();
    Ok(reply)
}

fn error(failure: &Failure) -> Error {
    let mut error = Error::new(failure.kind, &failure.message).with_sent(failure.was_sent);
    if failure.is_permanent {
        error = error.permanent();
    }
    if failure.while_connecting { error.while_connecting() } else { error }
}

fn respond(entry: &Entry, response: &HarResponse, request: &MockRequest) -> Result<MockReply> {
    let is_conditional =
        ["if-none-match", "if-modified-since"].iter().any(|name| request.header(name).is_some());
    // After a revalidation, a browser records its cached body with status 304. Replay that as a 200.
    let is_cached = response.status == 304
        && !is_conditional
        && response.body.as_ref().is_none_or(|body| !body.is_empty());
    let status = if is_cached { 200 } else { response.status };
    let mut headers = response.headers.clone();
    let mut reply = MockReply::new(status);
    if has_body(request.method(), status) {
        let Some(body) = response.body.clone() else {
            let message = format!(
                "the cassette's log.entries[{}] answers {request}, but its body was not saved",
                entry.number
            );
            return Err(Error::new(ErrorKind::NotSupported, message));
        };
        // The framing and encoding headers describe the body on the wire, which may differ from the saved
        // body.
        headers.remove(TRANSFER_ENCODING);
        let was_decoded = !response.is_encoded && headers.contains_key(CONTENT_ENCODING);
        if was_decoded {
            headers.remove(CONTENT_ENCODING);
            headers.remove(CONTENT_LENGTH);
        } else if matches!(entry.outcome, Outcome::Whole) && headers.contains_key(CONTENT_LENGTH) {
            headers.insert(CONTENT_LENGTH, body.len().into());
        }
        reply = reply.chunks([body], Duration::ZERO);
    }
    if !response.reason.is_empty() && !is_cached {
        reply = reply.status_text(&response.reason);
    }
    for (name, value) in &headers {
        reply = reply.header(name, value.clone());
    }
    Ok(reply)
}
