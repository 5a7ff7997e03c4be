//! A connection in a call's hands.

use std::sync::Arc;
use std::time::Instant;

use axios_core::__private::Waited;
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

    /// Tells the request whom it goes to, and what the wait was for.
    pub(crate) fn note_on(&self, request: &Request, waiting_since: Option<Instant>) {
        let info = match self {
            Self::Http1(connection) => &connection.info,
            Self::Http2(lease) => &lease.connection.info,
        };
        let waited = waiting_since.map(|since| {
            let total = since.elapsed();
            let is_reused = matches!(self, Self::Http1(connection) if !connection.is_new());
            if info.ended < since || is_reused {
                return Waited { total, ..Waited::default() };
            }
            Waited { total, dns: info.dns, connect: info.connect, tls: info.tls }
        });
        request.note_connection(info.remote_addr, info.certificate.clone(), waited);
    }
}

/// One stream's share of an HTTP/2 connection.
pub(crate) struct Lease {
    pub(crate) connection: Arc<http2::Connection>,
    pub(super) host: Arc<Host>,
}
