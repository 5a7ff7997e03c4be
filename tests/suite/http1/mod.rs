//! HTTP/1.

mod exchanges;
mod heads;
