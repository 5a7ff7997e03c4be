//! HTTP/2.

mod exchanges;
pub mod failures;
