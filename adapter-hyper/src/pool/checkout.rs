//! A connection in a call's hands.

use std::sync::Arc;
use std::time::Instant;

use axios_core::Request;

use super::Host;
use crate::{http1, http2};

/// A connection to send on.
pub(crate) enum Checkout {
    Http1(Box<http1::Connection>),
    Http2(Lease),
}

impl Checkout {
    pub(crate) fn is_new(&self) -> bool {
        match self {
            Self::Http1(connection) => connection.is_new(),
            Self::Http2(lease) => lease.connection.is_new(),
        }
    }

    pub(crate) fn note_on(&self, request: &Request, waiting_since: Option<Instant>) {
        match self {
            Self::Http1(connection) => {
                let is_new = waiting_since.is_some() && connection.is_new();
                connection.info.note_on(request, waiting_since, is_new);
            }
            Self::Http2(lease) => lease.connection.info.note_on(request, waiting_since, true),
        }
    }
}

/// One stream's share of an HTTP/2 connection.
pub(crate) struct Lease {
    pub(crate) connection: Arc<http2::Connection>,
    pub(super) host: Arc<Host>,
}
