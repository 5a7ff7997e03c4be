//! tower's services, and the bodies of `http`.

mod adapter;
mod body;

pub use adapter::ServiceAdapter;
pub use body::HttpBody;
pub(crate) use body::{Cause, chunks_of};
