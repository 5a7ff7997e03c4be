//! What is known of a request that has ended.

use std::net::SocketAddr;
use std::time::Duration;

use http::{StatusCode, Version};

use crate::{Error, Request, Stage, Timings};

/// One request and what came of it. `Debug` hides secrets.
///
/// It has ended in one of three ways: [complete](Self::is_complete), with an [error](Self::error), or with
/// neither because it was dropped. The client drops a hedge that has lost, and a body that it has no use for,
/// such as a redirect's.
#[derive(Debug)]
pub struct Exchange {
    pub(super) request: Request,
    pub(super) stage: Stage,
    pub(super) head: Option<(StatusCode, Version)>,
    pub(super) ending: Option<Result<(), Error>>,
    pub(super) duration: Duration,
    pub(super) timings: Timings,
    pub(super) remote_addr: Option<SocketAddr>,
    pub(super) request_size: u64,
    pub(super) response_size: u64,
}

impl Exchange {
    /// The request as the adapter got it, with the real host in its URL.
    pub fn request(&self) -> &Request {
        &self.request
    }

    /// The path as it was given, such as `/users/{id}`, if the call has path params. Any other path may hold an
    /// ID or a secret, and makes a poor label.
    pub fn url_template(&self) -> Option<String> {
        self.request.url_template()
    }

    /// How far it got. It is [`NotSent`](Stage::NotSent) if it could not connect, or ended while it was queued.
    pub fn stage(&self) -> Stage {
        self.stage
    }

    /// The status, if a response's head arrived.
    pub fn status(&self) -> Option<StatusCode> {
        self.head.map(|(status, _)| status)
    }

    /// The version of HTTP, if a response's head arrived.
    pub fn version(&self) -> Option<Version> {
        self.head.map(|(_, version)| version)
    }

    /// Whether the whole response arrived, whatever its status.
    pub fn is_complete(&self) -> bool {
        matches!(self.ending, Some(Ok(())))
    }

    /// The network error, timeout or cancellation that ended it. A status is not an error here.
    pub fn error(&self) -> Option<&Error> {
        self.ending.as_ref()?.as_ref().err()
    }

    /// From when the adapter got the request until it ended. For a stream, that includes the time to read it.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    /// The phases of that time, as far as the adapter tells them.
    pub fn timings(&self) -> Timings {
        self.timings
    }

    /// The address of the server, or of its proxy.
    pub fn remote_addr(&self) -> Option<SocketAddr> {
        self.remote_addr
    }

    /// The length of the request's body. For a stream of unknown length, it is what the adapter has taken.
    pub fn request_size(&self) -> u64 {
        self.request_size
    }

    /// How many bytes of the response's body were read, before decompression.
    pub fn response_size(&self) -> u64 {
        self.response_size
    }
}
