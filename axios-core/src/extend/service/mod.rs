//! Integration with `tower::Service` and `http_body::Body`.

mod adapter;
mod body;

pub use adapter::ServiceAdapter;
pub use body::HttpBody;
pub(crate) use body::{Cause, chunks_of};
