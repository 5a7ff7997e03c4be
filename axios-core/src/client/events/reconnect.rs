//! When an event stream connects again.

use std::time::Duration;

use super::parser::Parser;
use crate::{Error, ErrorKind, MaybeSend, RequestBuilder};

/// How long a connection with a single comment must last to count as healthy. Many servers open with one.
const MIN_HEALTHY_TIME: Duration = Duration::from_secs(1);

pub(super) trait EditRequest:
    FnMut(RequestBuilder, Option<&str>) -> RequestBuilder + MaybeSend
{
}

impl<F: FnMut(RequestBuilder, Option<&str>) -> RequestBuilder + MaybeSend> EditRequest for F {}

#[derive(Default)]
pub(super) struct Reconnects {
    /// True for `reconnect`, which follows a clean end too. False for `resume`.
    pub(super) is_feed: bool,
    /// How many are allowed in a row, and how many were used since the last healthy connection.
    pub(super) allowed: u32,
    pub(super) used: u32,
    pub(super) edit_request: Option<Box<dyn EditRequest>>,
}

impl Reconnects {
    /// Resets the count if the connection that has just ended was healthy.
    pub(super) fn note_connection(&mut self, parser: &Parser, lasted: Duration) {
        let was_kept_alive =
            parser.comments > 1 || (parser.comments == 1 && lasted >= MIN_HEALTHY_TIME);
        // A server that ignores `Last-Event-ID` sends the same events each time, so `resume` goes by the id.
        let was_healthy = if parser.has_events { self.is_feed } else { was_kept_alive };
        if was_healthy || parser.has_new_id() {
            self.used = 0;
        }
    }
}

/// Whether another connection may do better. The HTML standard has any rejected status end the stream, but
/// a gateway's error only says that the server behind it is down.
pub(super) fn is_break(error: &Error) -> bool {
    match error.status() {
        Some(status) if error.kind() == ErrorKind::Status => matches!(status.as_u16(), 502..=504),
        _ => error.is_transient() || error.is_circuit_open(),
    }
}
