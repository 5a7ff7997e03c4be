//! Responses that are a run of items: server-sent events and NDJSON.
//!
//! Both streams send their request when first read, yield each item as soon as it is whole, and
//! have a `next` method of their own, so no trait need be imported.

mod lines;
mod ndjson;
mod parser;
mod reconnect;
mod source;
mod stream;

pub use ndjson::NdjsonStream;
pub use parser::Event;
pub use stream::EventStream;
