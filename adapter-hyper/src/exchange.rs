//! Code for sending a request and receiving its response that is shared by HTTP/1, HTTP/2 and HTTP/3.

use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::{Duration, Instant};

use axios_core::__private::{UPLOAD_STEP, clock, random};
use axios_core::adapter::{Waited, sleep};
use axios_core::{BoxFuture, ByteStream, Error, Request, Result};
use bytes::Bytes;
use http::HeaderMap;
use http::header::EXPECT;

use crate::connect::{Address, AddressWatch};
use crate::settings::Settings;

/// A response's status, headers and body, as received from a connection.
pub(crate) type Received = http::Response<Incoming>;

pub(crate) enum Incoming {
    /// The whole body arrived with the response headers, and the connection is already free.
    Whole(Bytes),
    /// The body is still arriving. The stream holds the connection until it ends or is dropped.
    Arriving(ByteStream),
}

/// A connection's peer, and how long each phase of connecting took.
#[derive(Debug)]
pub struct ConnectInfo {
    /// The server's address, or the proxy's.
    pub remote_addr: Option<SocketAddr>,
    /// The server's leaf certificate, in DER.
    pub certificate: Option<Arc<[u8]>>,
    /// The duration of the DNS lookup.
    pub dns: Option<Duration>,
    pub(crate) connect: Option<Duration>,
    /// The duration of the TLS handshake.
    pub tls: Option<Duration>,
    /// The recent successes and failures of the peer's IP address. Set only if the host name has several
    /// addresses.
    pub address: Option<Arc<Address>>,
    /// A clone of `Host::connections`. The host counts its open connections by that `Arc`'s reference count.
    pub(crate) counter: Option<Arc<()>>,
    ended: Instant,
    /// When the connection reaches its `max_connection_age`.
    expires: Option<Instant>,
}

impl ConnectInfo {
    /// Starts timing the first phase of connecting. A `max_age` of zero means no limit.
    pub fn begin(max_age: Duration) -> Self {
        let now = clock::instant();
        // Shorten the age at random, so that connections that were opened together do not all expire
        // together.
        let jitter = max_age / 5120 * (random() % 1024) as u32;
        Self {
            remote_addr: None,
            certificate: None,
            dns: None,
            connect: None,
            tls: None,
            address: None,
            counter: None,
            ended: now,
            expires: now.checked_add(max_age - jitter).filter(|_| !max_age.is_zero()),
        }
    }

    /// True if the connection should take no more requests: it is too old, or its IP address has failed
    /// since it was opened.
    #[inline]
    pub fn is_retired(&self) -> bool {
        self.expires.is_some_and(|expires| clock::instant() >= expires)
            || self.address.as_ref().is_some_and(|address| address.has_failed_since(self.ended))
    }

    /// Starts recording a request's outcome in the failure history of the peer's IP address. Returns `None`
    /// if the host name has only one address.
    #[inline]
    pub fn watch_address(&self, request: &Request) -> Option<Box<AddressWatch>> {
        Some(Box::new(AddressWatch::begin(self.address.clone()?, request)))
    }

    /// Records on the request which peer it is sent to, and how long it waited for the connection (in
    /// total, and for DNS, connecting and TLS).
    pub fn note_on(&self, request: &Request, waiting_since: Option<Instant>, may_be_new: bool) {
        let waited = waiting_since.map(|since| {
            let mut waited = Waited::default();
            waited.total = clock::since(since);
            if may_be_new && self.ended >= since {
                waited.dns = self.dns;
                waited.connect = self.connect;
                waited.tls = self.tls;
            }
            waited
        });
        request.note_connection(self.remote_addr, self.certificate.clone(), waited);
    }

    /// Ends the current phase of connecting, and returns its duration.
    pub fn lap(&mut self) -> Option<Duration> {
        let began = std::mem::replace(&mut self.ended, clock::instant());
        Some(self.ended - began)
    }
}

/// Delays a request body until the server sends `100 Continue`, if the request has `Expect: 100-continue`.
#[expect(missing_debug_implementations, reason = "it is only a timer")]
pub struct Expectation(Option<BoxFuture<'static, ()>>);

impl Expectation {
    /// Many servers never send `100 Continue`, so the body is sent anyway after this long. curl waits as
    /// long.
    const MAX_WAIT: Duration = Duration::from_secs(1);

    /// Starts the wait for `100 Continue`. There is no wait unless the request has `Expect: 100-continue`.
    pub fn of(request: &Request) -> Self {
        let expects = request.headers().get(EXPECT);
        let is_continue = |value: &[u8]| value.trim_ascii().eq_ignore_ascii_case(b"100-continue");
        let waits = expects.is_some_and(|value| is_continue(value.as_bytes()));
        Self(waits.then(|| sleep(Self::MAX_WAIT)))
    }

    pub(crate) fn stop_waiting(&mut self) {
        self.0 = None;
    }

    /// Returns `Ready` once the request body may be sent.
    pub fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if let Some(limit) = &mut self.0 {
            ready!(limit.as_mut().poll(cx));
            self.stop_waiting();
        }
        Poll::Ready(())
    }
}

/// Marks the error as permanent if the server rejected the client certificate, since a retry would fail
/// too.
///
/// In TLS 1.3 that rejection arrives after the handshake, as a read error. h2 and native-tls pass on only
/// the error's text, so the text is what is matched here.
#[cold]
pub(crate) fn permanent_if_cert_rejected(error: Error) -> Error {
    // The first phrase is from this crate's messages for rustls errors. The others are OpenSSL's.
    const WORDS: [&str; 6] = [
        "client certificate",
        "alert access denied",
        "alert bad certificate",
        "alert certificate",
        "alert unknown ca",
        "alert unsupported certificate",
    ];
    let is_rejected = WORDS.iter().any(|words| error.message().contains(words));
    if is_rejected { error.permanent() } else { error }
}

/// The error for a server that returned a success status, and then went away before it had the whole
/// request body.
pub fn upload_cut() -> Error {
    Error::network("the server accepted the request, and was gone before it had the whole body")
}

/// Whether the request has a stall timeout, and a body that is large enough to stall.
#[inline]
pub(crate) fn needs_upload_progress(request: &Request) -> bool {
    let is_large = request.body().length().is_none_or(|length| length > UPLOAD_STEP as u64);
    is_large && request.config().get_stall_timeout().is_some()
}

/// Adds the size of a response's status line and headers, as HTTP/1 would encode them, to `size`. Fails if
/// that exceeds `max_head_size`, or the number of headers exceeds `max_headers`.
pub(crate) fn check_head(headers: &HeaderMap, size: &mut usize, settings: &Settings) -> Result<()> {
    const STATUS_LINE_SIZE: usize = 20;
    let line_sizes = headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 4);
    *size += STATUS_LINE_SIZE + line_sizes.sum::<usize>();
    if *size > settings.max_head_size {
        return Err(head_too_large(settings.max_head_size));
    }
    if headers.len() > settings.max_headers {
        return Err(too_many_headers(settings.max_headers));
    }
    Ok(())
}

pub(crate) fn head_too_large(limit: usize) -> Error {
    Error::network(format!("the response head is larger than the max_head_size of {limit} bytes"))
}

pub(crate) fn too_many_headers(limit: usize) -> Error {
    Error::network(format!("the response has more headers than the max_headers of {limit}"))
}
