//! What exchanges over HTTP/1 and HTTP/2 have in common.

use axios_core::Error;

/// An exchange that brought no response.
pub(crate) struct Failure {
    pub(crate) error: Error,
    pub(crate) fate: Fate,
}

/// What became of the request, which decides whether it may go again.
#[derive(Clone, Copy)]
pub(crate) enum Fate {
    /// Not a byte of it was written.
    Unwritten,
    /// The server said that it did not process it.
    Refused,
    /// The connection died before a byte came back.
    Unanswered,
    /// Anything else.
    Final,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error: error.with_sent(true), fate: Fate::Final }
    }
}

pub(crate) fn head_too_large(limit: usize) -> Error {
    Error::network(format!("the response head is larger than the max_head_size of {limit} bytes"))
}

pub(crate) fn too_many_headers(limit: usize) -> Error {
    Error::network(format!("the response has more headers than the max_headers of {limit}"))
}
