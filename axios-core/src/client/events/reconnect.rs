//! Deciding whether a server-sent event stream reconnects.

use std::time::Duration;

use super::parser::Parser;
use crate::{Error, ErrorKind, MaybeSend, RequestBuilder};

/// How long a connection that delivered only one comment must last to count as healthy, which resets the
/// reconnection count. One comment alone proves little, since many servers send one as soon as the stream
/// opens.
const MIN_HEALTHY_TIME: Duration = Duration::from_secs(1);

pub(super) trait EditRequest:
    FnMut(RequestBuilder, Option<&str>) -> RequestBuilder + MaybeSend
{
}

impl<F: FnMut(RequestBuilder, Option<&str>) -> RequestBuilder + MaybeSend> EditRequest for F {}

#[derive(Default)]
pub(super) struct Reconnects {
    /// True for `reconnect`, which also reconnects after a clean end. False for `resume`.
    pub(super) is_feed: bool,
    /// The maximum number of consecutive reconnections.
    pub(super) allowed: u32,
    /// The number of reconnections since the last connection that delivered new events, or only keep-alive
    /// comments.
    pub(super) used: u32,
    pub(super) edit_request: Option<Box<dyn EditRequest>>,
}

impl Reconnects {
    /// Resets the reconnection count if the connection that has just ended was healthy: it delivered new
    /// events, or only keep-alive comments.
    pub(super) fn record_connection(&mut self, parser: &Parser, lasted: Duration) {
        let was_kept_alive =
            parser.comments > 1 || (parser.comments == 1 && lasted >= MIN_HEALTHY_TIME);
        // For `resume`, only a new event id counts as progress, since a server that ignores `Last-Event-ID`
        // sends the same events on every connection.
        let was_healthy = if parser.has_events { self.is_feed } else { was_kept_alive };
        if was_healthy || parser.has_new_id() {
            self.used = 0;
        }
    }
}

/// Returns true if reconnecting may fix `error`. The HTML standard ends an event stream on any error status,
/// but we reconnect after 502, 503 and 504, which only mean that the server behind a gateway is down.
pub(super) fn is_recoverable(error: &Error) -> bool {
    match error.status() {
        Some(status) if error.kind() == ErrorKind::Status => matches!(status.as_u16(), 502..=504),
        _ => error.is_transient() || error.is_circuit_open(),
    }
}
