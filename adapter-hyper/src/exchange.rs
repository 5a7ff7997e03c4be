//! What exchanges over HTTP/1, 2 and 3 have in common.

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

/// A head and its body.
pub(crate) type Received = http::Response<Incoming>;

pub(crate) enum Incoming {
    /// It came with the head, and the connection is free again.
    Whole(Bytes),
    /// It holds the connection until it ends or is dropped.
    Arriving(ByteStream),
}

/// Whom a connection is with, and how long each phase of opening it took.
#[derive(Debug)]
pub struct ConnectInfo {
    /// The server's address, or the proxy's.
    pub remote_addr: Option<SocketAddr>,
    /// The server's own, in DER.
    pub certificate: Option<Arc<[u8]>>,
    /// Looking up the name.
    pub dns: Option<Duration>,
    pub(crate) connect: Option<Duration>,
    /// The TLS handshake.
    pub tls: Option<Duration>,
    /// It is set if the name has other addresses too.
    pub address: Option<Arc<Address>>,
    /// Counts the connection among its host's for as long as it is open.
    pub(crate) counter: Option<Arc<()>>,
    ended: Instant,
    /// When it reaches its `max_connection_age`.
    expires: Option<Instant>,
}

impl ConnectInfo {
    /// Starts the first phase. A `max_age` of zero means none.
    pub fn begin(max_age: Duration) -> Self {
        let now = clock::instant();
        // Connections that were opened together must not all be replaced together.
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

    /// Whether the connection should take no more requests: it is too old, or its address has failed since
    /// it was opened.
    #[inline]
    pub fn is_retired(&self) -> bool {
        self.expires.is_some_and(|expires| clock::instant() >= expires)
            || self.address.as_ref().is_some_and(|address| address.has_failed_since(self.ended))
    }

    /// Returns `None` if the name has only one address.
    #[inline]
    pub fn watch_address(&self, request: &Request) -> Option<Box<AddressWatch>> {
        Some(Box::new(AddressWatch::begin(self.address.clone()?, request)))
    }

    /// Tells the request whom it goes to, and what the wait was for.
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

    /// Ends a phase, and gives how long it took.
    pub fn lap(&mut self) -> Option<Duration> {
        let began = std::mem::replace(&mut self.ended, clock::instant());
        Some(self.ended - began)
    }
}

/// A body's wait for the server's word, under `Expect: 100-continue`.
#[expect(missing_debug_implementations, reason = "it is only a timer")]
pub struct Expectation(Option<BoxFuture<'static, ()>>);

impl Expectation {
    /// Many servers never give that word. curl waits as long.
    const MAX_WAIT: Duration = Duration::from_secs(1);

    /// It does not wait unless the request has that header.
    pub fn of(request: &Request) -> Self {
        let expects = request.headers().get(EXPECT);
        let is_continue = |value: &[u8]| value.trim_ascii().eq_ignore_ascii_case(b"100-continue");
        let waits = expects.is_some_and(|value| is_continue(value.as_bytes()));
        Self(waits.then(|| sleep(Self::MAX_WAIT)))
    }

    pub(crate) fn meet(&mut self) {
        self.0 = None;
    }

    /// Ready once the body may leave.
    pub fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if let Some(limit) = &mut self.0 {
            ready!(limit.as_mut().poll(cx));
            self.meet();
        }
        Poll::Ready(())
    }
}

/// TLS 1.3 refuses a client's certificate after the handshake, as a fault in reading, and another try
/// would fare no better. h2 and the system's library pass on only the words of that.
#[cold]
pub(crate) fn permanent_if_refused(error: Error) -> Error {
    // Ours for rustls, then OpenSSL's.
    const WORDS: [&str; 6] = [
        "client certificate",
        "alert access denied",
        "alert bad certificate",
        "alert certificate",
        "alert unknown ca",
        "alert unsupported certificate",
    ];
    let is_refused = WORDS.iter().any(|words| error.message().contains(words));
    if is_refused { error.permanent() } else { error }
}

/// The error of an upload that the server accepted and did not get whole.
pub fn upload_cut() -> Error {
    Error::network("the server accepted the request, and was gone before it had the whole body")
}

/// Whether the request has a stall timeout, and a body that is large enough to stall.
#[inline]
pub(crate) fn needs_upload_progress(request: &Request) -> bool {
    let is_large = request.body().length().is_none_or(|length| length > UPLOAD_STEP as u64);
    is_large && request.config().get_stall_timeout().is_some()
}

/// Adds a head to `size` as HTTP/1 would write it, and holds it to the limits.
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
