//! A parser for server-sent events, as specified in the WHATWG HTML standard.

use std::sync::Arc;
use std::time::Duration;

use serde::Deserialize;

use super::lines::{Lines, check_size};
use crate::message::response::{Json, RepairedJson};
use crate::{Error, Result};

/// One server-sent event. `Debug` does not show its data.
///
/// ```
/// # use axios_core as axios;
/// fn price(event: &axios::events::Event) -> axios::Result<Option<f64>> {
///     match event.name() {
///         "price" => event.json().map(Some),
///         _ => Ok(None),
///     }
/// }
/// ```
#[derive(Clone, PartialEq, Eq)]
pub struct Event {
    name: String,
    data: String,
    id: Arc<str>,
    repaired: RepairedJson,
    pub(super) is_verbose: bool,
}

impl Event {
    /// Returns the `event` field, or `"message"` if the event has none.
    pub fn name(&self) -> &str {
        if self.name.is_empty() { "message" } else { &self.name }
    }

    /// Returns the event's `data` fields, joined by line breaks.
    pub fn data(&self) -> &str {
        &self.data
    }

    /// Returns the most recent `id` field, from this event or an earlier one.
    pub fn id(&self) -> Option<&str> {
        Some(&*self.id).filter(|id| !id.is_empty())
    }

    /// Parses the data as JSON.
    ///
    /// # Errors
    /// If the data is not JSON, or cannot be deserialized as `T`.
    pub fn json<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        let json = Json {
            bytes: self.data.as_bytes(),
            name: &"the event's data",
            headers: None,
            is_verbose: self.is_verbose,
        };
        json.parse(&self.repaired).map_err(|error| error.with_sent(true))
    }
}

impl std::fmt::Debug for Event {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Event")
            .field("name", &self.name())
            .field("id", &self.id())
            .finish_non_exhaustive()
    }
}

#[derive(Default)]
pub(super) struct Parser {
    pub(super) lines: Lines,
    name: String,
    data: String,
    pending_id: Arc<str>,
    has_field: bool,
    has_junk: bool,
    /// The event id as of the last complete event. A new connection sends it as `Last-Event-ID`.
    pub(super) last_id: Option<Arc<str>>,
    pub(super) retry: Option<Duration>,
    /// The value of `last_id` when the current connection started.
    first_id: Option<Arc<str>>,
    /// True if the current connection has delivered an event.
    pub(super) has_events: bool,
    /// The number of comment lines on the current connection. Servers send comments as keep-alives.
    pub(super) comments: u64,
}

impl Parser {
    /// Resets the parser for a new connection. An incomplete event from the previous connection is discarded.
    pub(super) fn restart(&mut self, limit: Option<u64>) {
        let last_id = self.last_id.take();
        let lines = Lines::new(true, limit);
        let pending_id = last_id.clone().unwrap_or_default();
        let first_id = last_id.clone();
        *self = Self { lines, pending_id, last_id, first_id, retry: self.retry, ..Self::default() };
    }

    /// Returns the event id to resume from, or `None` if there is none or the server has cleared it.
    pub(super) fn resume_id(&self) -> Option<&str> {
        self.last_id.as_deref().filter(|id| !id.is_empty())
    }

    pub(super) fn has_new_id(&self) -> bool {
        self.last_id != self.first_id
    }

    /// Returns the next complete event in the chunks pushed so far.
    pub(super) fn next(&mut self) -> Result<Option<Event>> {
        while let Some(line) = self.lines.next()? {
            if !line.is_empty() {
                self.field(&String::from_utf8_lossy(&line))?;
            } else if let Some(event) = self.end_event() {
                return Ok(Some(event));
            }
        }
        Ok(None)
    }

    /// Called at the end of the body. Returns the final event if it was not followed by a blank line.
    pub(super) fn last(&mut self, may_be_cut: bool) -> Result<Option<Event>> {
        let line = self.lines.rest();
        if may_be_cut && !line.trim_ascii().is_empty() && !line.starts_with(b":") {
            return Err(Error::network("the event stream ended in the middle of a line"));
        }
        self.field(&String::from_utf8_lossy(&line))?;
        Ok(self.end_event())
    }

    /// Returns true if the connection delivered text, but no line was a server-sent event field.
    pub(super) fn has_only_junk(&self) -> bool {
        self.has_junk && !self.has_field
    }

    fn end_event(&mut self) -> Option<Event> {
        if self.last_id.is_some() || !self.pending_id.is_empty() {
            self.last_id = Some(self.pending_id.clone());
        }
        let name = std::mem::take(&mut self.name);
        let mut data = std::mem::take(&mut self.data);
        // Remove the last data line's line feed. If there is none, the event has no data and is skipped.
        data.pop()?;
        self.has_events = true;
        Some(Event {
            name,
            data,
            id: self.pending_id.clone(),
            repaired: RepairedJson::default(),
            is_verbose: false,
        })
    }

    fn field(&mut self, line: &str) -> Result<()> {
        let (field, value) = line.split_once(':').unwrap_or((line, ""));
        let value = value.strip_prefix(' ').unwrap_or(value);
        match field {
            "event" => value.clone_into(&mut self.name),
            "data" => {
                check_size(self.data.len() + value.len(), self.lines.limit)?;
                self.data.extend([value, "\n"]);
            }
            "id" if !value.contains('\0') => self.pending_id = value.into(),
            "retry" if value.bytes().all(|byte| byte.is_ascii_digit()) => {
                self.retry = value.parse().ok().map(Duration::from_millis).or(self.retry);
            }
            "" if !line.is_empty() => self.comments += 1,
            _ => {}
        }
        let is_field = matches!(field, "event" | "data" | "id" | "retry");
        self.has_field |= is_field;
        self.has_junk |= !is_field && !field.trim().is_empty();
        Ok(())
    }
}
