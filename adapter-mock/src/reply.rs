//! `MockReply`: the response or error that a route returns.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use axios_core::__private::has_body;
use axios_core::adapter::{Adapter, Reply, StatusText, Switched, Trailers};
use axios_core::{
    ByteStream, Bytes, Error, ErrorKind, HeaderMap, HeaderName, HeaderValue, Result, StatusCode,
    header,
};
use futures_util::{StreamExt, stream};
use serde::Serialize;

use crate::{MockClock, MockRequest};

/// The response that a route returns, or the error that it fails with.
#[derive(Clone)]
#[must_use]
pub struct MockReply {
    kind: Kind,
    delay: Duration,
    headers: HeaderMap,
    trailers: HeaderMap,
    status_text: Option<StatusText>,
    /// The body's chunks, each with the delay before it.
    chunks: Vec<(Duration, Bytes)>,
    /// The error that ends the body, if it should fail partway.
    cut: Option<Error>,
    /// True if the mock computes `Content-Length`, and false if the test sets or omits it.
    computes_length: bool,
}

#[derive(Clone)]
enum Kind {
    Status(StatusCode),
    Failure(Error),
    Silence {
        without_timeout: Option<Error>,
    },
    Adapter(Arc<dyn Adapter>),
    #[cfg_attr(not(feature = "websocket"), expect(dead_code))]
    Socket(Arc<AcceptSocket>),
}

pub(crate) type AcceptSocket = shared_dyn!(Fn(&MockRequest, &MockClock) -> Result<Switched>);

impl MockReply {
    /// Creates a response with this status and no body.
    pub fn new(status: u16) -> Self {
        match StatusCode::from_u16(status) {
            Ok(status) => Self::of(Kind::Status(status)),
            Err(error) => Self::invalid(error),
        }
    }

    /// Fails with `ERR_NETWORK`, as if the connection broke after the request was sent.
    pub fn network_error() -> Self {
        Self::error(Error::network("the mock broke the connection"))
    }

    /// Fails with `ECONNREFUSED`, before the request is sent. The request body is not read, so a request with
    /// a streamed body can be retried. But if the route has a closure or a condition on the body, the mock
    /// must read the body first.
    pub fn refused() -> Self {
        Self::error(Error::new(ErrorKind::ConnectionRefused, "connect ECONNREFUSED by the mock"))
    }

    /// Fails like a request that the browser has aborted.
    pub fn abort() -> Self {
        Self::error(Error::new(ErrorKind::Aborted, "Request aborted").with_sent(true))
    }

    /// Does not respond until the call times out. If the call has no timeout, fails at once with
    /// `ECONNABORTED`.
    pub fn timeout() -> Self {
        let error = Error::new(ErrorKind::Timeout, "timeout exceeded").with_sent(true);
        Self::of(Kind::Silence { without_timeout: Some(error) })
    }

    /// Never responds. Use it in a test that cancels or drops the call.
    pub fn hang() -> Self {
        Self::of(Kind::Silence { without_timeout: None })
    }

    /// Fails with this error.
    pub fn error(error: Error) -> Self {
        Self::of(Kind::Failure(error))
    }

    /// Adds a response header. If you set `Content-Length`, a shorter body fails and a longer one is
    /// truncated, as on a real connection.
    pub fn header(
        mut self,
        name: impl AsRef<str>,
        value: impl axios_core::IntoHeaderValue,
    ) -> Self {
        let parsed_name = HeaderName::try_from(name.as_ref());
        let value = value.into_header_value();
        let (Ok(valid), Some(value)) = (parsed_name, value) else {
            return Self::invalid(format_args!("the header {:?} is malformed", name.as_ref()));
        };
        if valid == header::CONTENT_LENGTH && self.computes_length {
            self.computes_length = false;
            self.headers.remove(&valid);
        }
        self.headers.append(valid, value);
        self
    }

    /// Adds a trailer, which is a header sent after the body.
    pub fn trailer(
        mut self,
        name: impl AsRef<str>,
        value: impl axios_core::IntoHeaderValue,
    ) -> Self {
        let (Ok(valid), Some(value)) =
            (HeaderName::try_from(name.as_ref()), value.into_header_value())
        else {
            return Self::invalid(format_args!("the trailer {:?} is malformed", name.as_ref()));
        };
        self.trailers.append(valid, value);
        self
    }

    /// Sets the reason phrase.
    pub fn status_text(self, text: &str) -> Self {
        Self { status_text: Some(StatusText::new(text)), ..self }
    }

    /// Sets the body and its `Content-Length`.
    pub fn body(self, body: impl Into<Bytes>) -> Self {
        Self { chunks: vec![(Duration::ZERO, body.into())], computes_length: true, ..self }
    }

    /// Sets the body to `value` as JSON. Also sets `Content-Type`, unless it is already set.
    pub fn json(mut self, value: &(impl Serialize + ?Sized)) -> Self {
        self.headers
            .entry(header::CONTENT_TYPE)
            .or_insert(HeaderValue::from_static("application/json"));
        match serde_json::to_vec(value) {
            Ok(json) => self.body(json),
            Err(error) => Self::invalid(error),
        }
    }

    /// Adds chunks to the body, each after a pause of `interval`.
    ///
    /// ```
    /// # use axios_adapter_mock::{MockAdapter, MockReply};
    /// # futures::executor::block_on(async {
    /// # let mock = MockAdapter::new();
    /// # let api = axios_core::ClientBuilder::new(mock.clone()).build()?;
    /// # use std::time::Duration;
    /// mock.on_get("/slow").reply(MockReply::new(200).chunks(["a", "b"], Duration::from_secs(5)));
    /// assert_eq!(api.get("/slow").await?.text(), "ab");
    /// assert_eq!(mock.clock().elapsed(), Duration::from_secs(10));
    /// # Ok::<(), axios_core::Error>(()) }).unwrap();
    /// ```
    pub fn chunks(
        mut self,
        chunks: impl IntoIterator<Item = impl Into<Bytes>>,
        interval: Duration,
    ) -> Self {
        self.chunks.extend(chunks.into_iter().map(|chunk| (interval, chunk.into())));
        self
    }

    /// Simulates a broken connection after the body that has been set so far.
    ///
    /// ```
    /// # use axios_adapter_mock::{MockAdapter, MockReply};
    /// # futures::executor::block_on(async {
    /// # let mock = MockAdapter::new();
    /// # let api = axios_core::ClientBuilder::new(mock.clone()).build()?;
    /// mock.on_get("/report").reply(MockReply::new(200).body("the first half").cut());
    /// assert_eq!(api.get("/report").await.unwrap_err().code(), "ERR_NETWORK");
    /// # Ok::<(), axios_core::Error>(()) }).unwrap();
    /// ```
    pub fn cut(self) -> Self {
        self.cut_with(Error::network("the mock cut the body"))
    }

    pub(crate) fn cut_with(self, error: Error) -> Self {
        Self { cut: Some(error), ..self }
    }

    /// Waits for `delay` of virtual time before returning the response headers or the error.
    pub fn delay(self, delay: Duration) -> Self {
        Self { delay, ..self }
    }

    fn of(kind: Kind) -> Self {
        Self {
            kind,
            delay: Duration::ZERO,
            headers: HeaderMap::new(),
            trailers: HeaderMap::new(),
            status_text: None,
            chunks: Vec::new(),
            cut: None,
            computes_length: false,
        }
    }

    pub(crate) fn from_adapter(adapter: Arc<dyn Adapter>) -> Self {
        Self::of(Kind::Adapter(adapter))
    }

    #[cfg(feature = "websocket")]
    pub(crate) fn from_socket(accept: Arc<AcceptSocket>) -> Self {
        Self::of(Kind::Socket(accept))
    }

    pub(crate) fn invalid(error: impl fmt::Display) -> Self {
        Self::error(Error::new(
            ErrorKind::BadOption,
            format!("bad value for a mock reply: {error}"),
        ))
    }

    pub(crate) fn is_connection_refused(&self) -> bool {
        matches!(&self.kind, Kind::Failure(error) if error.kind() == ErrorKind::ConnectionRefused)
    }

    pub(crate) async fn play(mut self, received: &MockRequest, clock: &MockClock) -> Result<Reply> {
        pause(clock, self.delay).await;
        let request = received.request();
        let status = match self.kind {
            Kind::Status(status) => status,
            Kind::Failure(error) => return Err(error),
            Kind::Silence { without_timeout } => {
                if let Some(error) = without_timeout
                    && request.config().get_timeout().is_none()
                {
                    return Err(error);
                }
                clock.sleep(Duration::MAX).await;
                return std::future::pending().await;
            }
            Kind::Adapter(adapter) => {
                // The mock has already read the request body, and a stream can be read only once, so pass on
                // the buffered bytes.
                let mut request = request.clone();
                request.set_body(received.bytes().clone())?;
                return match request.config().get_upgrade() {
                    None => adapter.send(&request).await,
                    Some(_) => adapter.send_upgrade(&request).await,
                };
            }
            Kind::Socket(accept) => {
                let mut reply = Reply::new(ByteStream::empty());
                *reply.status_mut() = StatusCode::SWITCHING_PROTOCOLS;
                *reply.headers_mut() = self.headers;
                reply.extensions_mut().insert(accept(received, clock)?);
                return Ok(reply);
            }
        };
        let has_body = has_body(request.method(), status);
        if self.computes_length {
            let length: usize = self.chunks.iter().map(|(_, chunk)| chunk.len()).sum();
            self.headers.insert(header::CONTENT_LENGTH, length.into());
        }
        let mut chunks = if has_body { self.chunks } else { Vec::new() };
        let missing = match framed_length(&self.headers) {
            Some(length) if has_body => truncate_to(length, &mut chunks),
            _ => 0,
        };
        let failure = match (self.cut, missing) {
            (Some(error), _) => Some(error),
            (None, 0) => None,
            (None, _) => Some(Error::network(format!(
                "the mock's body is {missing} bytes shorter than its Content-Length"
            ))),
        };
        let mut reply = Reply::new(body(chunks, failure, clock));
        *reply.status_mut() = status;
        *reply.headers_mut() = self.headers;
        if let Some(text) = self.status_text {
            reply.extensions_mut().insert(text);
        }
        if has_body && !self.trailers.is_empty() {
            reply = with_trailers(reply, self.trailers);
        }
        Ok(reply)
    }
}

fn with_trailers(mut reply: Reply, trailers: HeaderMap) -> Reply {
    let place = reply.extensions_mut().get_or_insert_default::<Trailers>().clone();
    let end = stream::once(async move { place.set(trailers) }).filter_map(async |()| None);
    reply.map(|body| ByteStream::new(body.chain(end)))
}

async fn pause(clock: &MockClock, duration: Duration) {
    if !duration.is_zero() {
        clock.sleep(duration).await;
    }
}

fn framed_length(headers: &HeaderMap) -> Option<u64> {
    if headers.contains_key(header::TRANSFER_ENCODING) {
        return None;
    }
    headers.get(header::CONTENT_LENGTH)?.to_str().ok()?.parse().ok()
}

/// Truncates the chunks to `length` bytes in total. Returns by how many bytes they fall short of `length`.
fn truncate_to(length: u64, chunks: &mut [(Duration, Bytes)]) -> u64 {
    let mut remaining = length;
    for (_, chunk) in chunks {
        chunk.truncate(remaining.try_into().unwrap_or(usize::MAX));
        remaining -= chunk.len() as u64;
    }
    remaining
}

fn body(chunks: Vec<(Duration, Bytes)>, failure: Option<Error>, clock: &MockClock) -> ByteStream {
    if let ([(Duration::ZERO, whole)], None) = (chunks.as_slice(), &failure) {
        return whole.clone().into();
    }
    let start = (chunks.into_iter(), failure, clock.clone());
    ByteStream::new(stream::try_unfold(start, async |(mut rest, failure, clock)| {
        let Some((wait, chunk)) = rest.next() else {
            return match failure {
                Some(error) => Err(error),
                None => Ok(None),
            };
        };
        pause(&clock, wait).await;
        Ok(Some((chunk, (rest, failure, clock))))
    }))
}

impl From<u16> for MockReply {
    fn from(status: u16) -> Self {
        Self::new(status)
    }
}

impl<B: Into<Bytes>> From<(u16, B)> for MockReply {
    fn from((status, body): (u16, B)) -> Self {
        Self::new(status).body(body)
    }
}

impl fmt::Debug for MockReply {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MockReply").finish_non_exhaustive()
    }
}
