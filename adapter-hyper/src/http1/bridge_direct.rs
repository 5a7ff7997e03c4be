//! hyper's I/O traits over tokio's, with no copy.

pub(super) use hyper_util::rt::TokioIo as Bridge;
