//! Server-sent events and NDJSON.

mod endings;
mod framing;
mod reconnecting;
mod streams;
