//! Streaming responses as items: server-sent events (SSE) and newline-delimited JSON (NDJSON).
//!
//! [`EventStream`] and [`NdjsonStream`] send their request when first read, and yield each item as soon as it
//! is complete. Both have an inherent `next` method, so you do not need to import `StreamExt`.

mod lines;
mod ndjson;
mod parser;
mod reconnect;
mod source;
mod stream;

pub use ndjson::NdjsonStream;
pub use parser::Event;
pub use stream::EventStream;
