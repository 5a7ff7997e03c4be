//! `Exchange`, the summary of a finished request that observers receive.

use std::net::SocketAddr;
use std::time::Duration;

use http::{StatusCode, Version};

use crate::{Error, Request, Stage, Timings};

/// A finished request and its outcome. `Debug` hides secrets.
///
/// The request ends in one of three ways: it is [complete](Self::is_complete), it has an
/// [error](Self::error), or it was dropped, in which case neither applies. The client itself drops the
/// slower of two hedged attempts, and response bodies that it does not need, such as a redirect's.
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
    /// Returns the request as the adapter received it. Its URL has the actual host, such as the chosen
    /// replica.
    pub fn request(&self) -> &Request {
        &self.request
    }

    /// Returns the path template, such as `/users/{id}`, if the call has path parameters. Other calls return
    /// `None`, because a literal path may contain an ID or a secret, and makes a poor metric label.
    pub fn url_template(&self) -> Option<String> {
        self.request.url_template()
    }

    /// Returns how far the request got. The stage is [`NotSent`](Stage::NotSent) if connecting failed, or if
    /// the request ended while it was queued.
    pub fn stage(&self) -> Stage {
        self.stage
    }

    /// Returns the status code, if the response headers arrived.
    pub fn status(&self) -> Option<StatusCode> {
        self.head.map(|(status, _)| status)
    }

    /// Returns the HTTP version, if the response headers arrived.
    pub fn version(&self) -> Option<Version> {
        self.head.map(|(_, version)| version)
    }

    /// Returns true if the whole response arrived, whatever its status.
    pub fn is_complete(&self) -> bool {
        matches!(self.ending, Some(Ok(())))
    }

    /// Returns the network error, timeout or cancellation that ended the request. A 4xx or 5xx status does
    /// not count as an error here.
    pub fn error(&self) -> Option<&Error> {
        self.ending.as_ref()?.as_ref().err()
    }

    /// Returns the time from when the adapter received the request until the request ended. For a streamed
    /// response, this includes the time taken to read the stream.
    pub fn duration(&self) -> Duration {
        self.duration
    }

    /// Returns the request's duration split into phases, as far as the adapter reports them.
    pub fn timings(&self) -> Timings {
        self.timings
    }

    /// Returns the address of the server, or of the proxy if one was used.
    pub fn remote_addr(&self) -> Option<SocketAddr> {
        self.remote_addr
    }

    /// Returns the length of the request body. For a stream of unknown length, this is the number of bytes
    /// that the adapter has read from it.
    pub fn request_size(&self) -> u64 {
        self.request_size
    }

    /// Returns how many bytes of the response body were read, before decompression.
    pub fn response_size(&self) -> u64 {
        self.response_size
    }
}
