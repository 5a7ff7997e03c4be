//! What exchanges over HTTP/1 and HTTP/2 have in common.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use axios_core::{ByteStream, Error};
use bytes::Bytes;

/// A head and its body.
pub(crate) type Received = http::Response<Incoming>;

pub(crate) enum Incoming {
    /// It came with the head, and the connection is free again.
    Whole(Bytes),
    /// It holds the connection until it ends or is dropped.
    Arriving(ByteStream),
}

/// Whom a connection is with, and how long each phase of opening it took.
#[derive(Clone, Copy)]
pub(crate) struct ConnectInfo {
    pub(crate) remote_addr: Option<SocketAddr>,
    pub(crate) dns: Option<Duration>,
    pub(crate) connect: Option<Duration>,
    pub(crate) tls: Option<Duration>,
    pub(crate) ended: Instant,
}

impl ConnectInfo {
    pub(crate) fn begin() -> Self {
        Self { remote_addr: None, dns: None, connect: None, tls: None, ended: Instant::now() }
    }

    /// Ends a phase, and gives how long it took.
    pub(crate) fn lap(&mut self) -> Option<Duration> {
        let began = std::mem::replace(&mut self.ended, Instant::now());
        Some(self.ended - began)
    }
}

/// An exchange that brought no response.
pub(crate) struct Failure {
    pub(crate) error: Error,
    pub(crate) kind: FailureKind,
}

/// What became of the request, which decides whether it may go again.
#[derive(Clone, Copy)]
pub(crate) enum FailureKind {
    /// Not a byte of it was written.
    Unwritten,
    /// The server is closing the connection, and did not process it.
    GoAway,
    /// The server has no room for it now, and did not process it.
    RefusedStream,
    /// The server takes it only over HTTP/1.1.
    NeedsHttp1,
    /// The connection died before a byte came back.
    Unanswered,
    /// Anything else.
    Final,
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self { error: error.with_sent(true), kind: FailureKind::Final }
    }
}

pub(crate) fn head_too_large(limit: usize) -> Error {
    Error::network(format!("the response head is larger than the max_head_size of {limit} bytes"))
}

pub(crate) fn too_many_headers(limit: usize) -> Error {
    Error::network(format!("the response has more headers than the max_headers of {limit}"))
}
