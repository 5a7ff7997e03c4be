//! Server-sent events and NDJSON.

mod endings;
mod framing;
mod streams;
