//! Implements hyper's I/O traits on top of tokio's without a copy, using hyper-util.

pub(super) use hyper_util::rt::TokioIo as Bridge;
