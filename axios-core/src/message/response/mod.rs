//! The buffered `Response`, and its streaming counterpart `StreamResponse`.

pub(crate) mod content_type;
mod head;
mod json;
mod link;
#[cfg(not(target_arch = "wasm32"))]
mod save;
mod stream;
mod surrogates;
mod text;

use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use http::{HeaderMap, StatusCode};
use serde::Deserialize;
use serde_json::Value;

pub(crate) use head::head_accessors;
pub use json::parse_leniently;
pub(crate) use json::{AnyJson, Json, RepairedJson};
pub use stream::StreamResponse;
use text::Reading;
pub(crate) use text::{decode_strictly, encoding_label};

use crate::adapter::StatusText;
use crate::formats::redact;
use crate::message::timings::Exchange;
use crate::platform::lock;
use crate::{ByteStream, Error, ErrorKind, Request, ResponseType, Result};

pub(crate) fn content_length(headers: &HeaderMap) -> Option<u64> {
    str::from_utf8(headers.get(http::header::CONTENT_LENGTH)?.as_bytes()).ok()?.parse().ok()
}

/// Returns `false` for a response to HEAD, a 204 or a 304. In those, `Content-Length` and
/// `Content-Encoding` describe a body that is not sent.
pub fn has_body(method: &http::Method, status: impl Into<u16>) -> bool {
    method != http::Method::HEAD && !matches!(status.into(), 204 | 304)
}

/// A response whose whole body is in memory. The body is decoded as text or JSON on demand.
///
/// Cloning is cheap, and `Debug` hides the body and secrets.
///
/// ```
/// # use axios_core as axios;
/// # async fn example(api: axios::Client) -> axios::Result<()> {
/// let response = api.get("/users").await?;
/// println!("{} {:?}", response.status(), response.header("etag"));
/// let names: Vec<String> = response.json()?;
/// # Ok(()) }
/// ```
#[derive(Clone)]
pub struct Response(Arc<Inner>);

#[derive(Clone)]
struct Inner {
    head: http::response::Parts,
    body: Bytes,
    /// The unread body of a streamed response, used instead of `body` while the response passes through
    /// layers and interceptors.
    stream: Option<Arc<Mutex<Option<ByteStream>>>>,
    request: Request,
    elapsed: Duration,
    exchange: Exchange,
    text: OnceLock<String>,
    data: OnceLock<Value>,
    repaired: RepairedJson,
}

impl Response {
    /// Creates a response, for a layer that responds without contacting the server.
    pub fn new(
        request: Request,
        status: StatusCode,
        headers: HeaderMap,
        body: impl Into<Bytes>,
    ) -> Self {
        let (mut head, ()) = http::Response::new(()).into_parts();
        head.status = status;
        head.headers = headers;
        Self::received(head, body.into(), request, Duration::ZERO, Exchange::default())
    }

    head_accessors!(self => self);

    /// The body, decompressed.
    pub fn bytes(&self) -> &Bytes {
        &self.0.body
    }

    /// The body as text. The encoding comes from a byte-order mark, then `response_encoding`,
    /// then the `charset`, and is otherwise UTF-8. Malformed bytes become U+FFFD.
    pub fn text(&self) -> &str {
        if let Some(decoded) = self.0.text.get() {
            return decoded;
        }
        let (label, bytes) = self.encoding(Reading::Text);
        if label.is_none()
            && let Ok(text) = str::from_utf8(bytes)
        {
            return text;
        }
        self.0.text.get_or_init(|| text::decode(label, bytes))
    }

    /// Consumes the response and returns its [`bytes`](Self::bytes), without copying them.
    pub fn into_bytes(self) -> Bytes {
        self.0.body.clone()
    }

    /// Consumes the response and returns its [`text`](Self::text).
    pub fn into_text(self) -> String {
        self.text().to_owned()
    }

    /// Parses the body as JSON. An empty body is treated as `null`, so it can be read as `()` or `None`. An
    /// unpaired surrogate in a string becomes U+FFFD.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let names: Vec<String> = api.get("/users").await?.json()?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// If the body is not JSON or does not match `T`. The error names the field and contains the response.
    #[inline]
    pub fn json<'a, T: Deserialize<'a>>(&'a self) -> Result<T> {
        let parsed = if self.is_stream() {
            Err(Error::new(ErrorKind::Decode, "the response body is a stream, not yet read"))
        } else {
            let headers = Some(self.headers());
            Json {
                bytes: self.json_bytes(),
                name: &"the response body",
                is_verbose: self.config().has_verbose_errors(),
                headers,
            }
            .parse(&self.0.repaired)
        };
        parsed.map_err(|error| error.with_response(self.clone()))
    }

    /// The equivalent of axios's `response.data`: the parsed body if it is JSON, and otherwise the body's
    /// text as a JSON string.
    ///
    /// Unless the content type is JSON, only objects and arrays are parsed, so that a plain-text body that is
    /// just a long number stays a string. Integers are exact within 64 bits; read wider ones with
    /// [`json`](Self::json).
    pub fn data(&self) -> &Value {
        self.0.data.get_or_init(|| {
            let text = self.text();
            let parse = match self.config().get_response_type() {
                ResponseType::Auto => {
                    text.trim_start().starts_with(['{', '['])
                        || content_type::is_json(self.headers())
                }
                kind => kind == ResponseType::Json,
            };
            if !parse {
                return text.into();
            }
            // Unlike `json`, accept malformed UTF-8, by parsing the text with its replacement characters.
            let json = str::from_utf8(self.json_bytes()).unwrap_or(text);
            json::parse_leniently(json).unwrap_or_else(|| text.into())
        })
    }

    /// Returns an error if the status is 400 or above. Use this when `validate_status` accepts such
    /// statuses.
    ///
    /// # Errors
    /// The same error as when `validate_status` rejects a status. The error contains this response.
    pub fn error_for_status(self) -> Result<Self> {
        if self.status().as_u16() >= 400 { Err(Error::from_status(self)) } else { Ok(self) }
    }

    /// Replaces the body, for example in an interceptor that unwraps an envelope. The new body is read as
    /// UTF-8.
    #[must_use]
    pub fn with_body(mut self, body: impl Into<Bytes>) -> Self {
        let body = body.into();
        let text = self.encoding(Reading::Text).0.map(|_| text::decode(None, &body));
        let inner = self.edit();
        inner.body = body;
        inner.stream = None;
        inner.text = text.map(OnceLock::from).unwrap_or_default();
        inner.head.headers.remove(http::header::CONTENT_LENGTH);
        self
    }

    /// Replaces the status.
    #[must_use]
    pub fn with_status(mut self, status: StatusCode) -> Self {
        let head = &mut self.edit().head;
        head.status = status;
        head.extensions.remove::<StatusText>();
        self
    }

    /// A mutable reference to the response headers.
    pub fn headers_mut(&mut self) -> &mut HeaderMap {
        &mut self.edit().head.headers
    }

    /// Returns `true` if the body is an unread stream. That happens only inside layers and interceptors, when
    /// the caller requested a stream. To them, the body looks empty.
    pub fn is_stream(&self) -> bool {
        self.0.stream.is_some()
    }

    /// Wraps the body stream with `wrap` if the response [`is_stream`](Self::is_stream). Returns any other
    /// response unchanged.
    #[must_use]
    pub fn map_stream(self, wrap: impl FnOnce(ByteStream) -> ByteStream) -> Self {
        if let Some(slot) = &self.0.stream {
            let wrapped = wrap(self.take_body());
            *lock(slot) = Some(wrapped);
        }
        self
    }

    pub(crate) fn received(
        head: http::response::Parts,
        body: Bytes,
        request: Request,
        elapsed: Duration,
        exchange: Exchange,
    ) -> Self {
        Self(Arc::new(Inner {
            head,
            body,
            stream: None,
            request,
            elapsed,
            exchange,
            text: OnceLock::new(),
            data: OnceLock::new(),
            repaired: RepairedJson::default(),
        }))
    }

    pub(crate) fn with_stream(mut self, body: ByteStream) -> Self {
        self.edit().stream = Some(Arc::new(Mutex::new(Some(body))));
        self
    }

    /// Returns a copy without the body stream, so that holding the copy does not keep the request open.
    pub(crate) fn without_stream(&self) -> Self {
        let mut copy = self.clone();
        if copy.is_stream() {
            copy.edit().stream = None;
        }
        copy
    }

    pub(crate) fn complete(&mut self, body: Bytes, elapsed: Duration) {
        let inner = self.edit();
        inner.exchange.note_body(elapsed.saturating_sub(inner.elapsed));
        inner.body = body;
        inner.stream = None;
        inner.elapsed = elapsed;
        inner.text.take();
    }

    /// Runs the `transform_response` steps. They run before the body is decoded as text, so the response's
    /// `charset` still applies to their output.
    #[inline]
    pub(crate) fn transform(&mut self) -> Result<()> {
        let steps = self.config().pick_list(|options| &options.transform_response).to_vec();
        for step in steps {
            let inner = self.edit();
            inner.text.take();
            match step(inner.body.clone(), &mut inner.head.headers) {
                Ok(body) => inner.body = body,
                Err(error) => return Err(error.or_response(self)),
            }
        }
        Ok(())
    }

    /// Returns this response with the config of `request`, for a layer that reuses one call's response for
    /// another call.
    #[must_use]
    pub fn shared_with(mut self, request: &Request) -> Self {
        let inner = self.edit();
        inner.text.take();
        inner.request.edit().config = request.0.config.clone();
        self
    }

    pub(crate) fn take_body(&self) -> ByteStream {
        let Some(slot) = &self.0.stream else { return self.0.body.clone().into() };
        lock(slot).take().unwrap_or_else(|| {
            ByteStream::failing(Error::new(
                ErrorKind::Decode,
                "the response stream was already taken",
            ))
        })
    }

    #[inline]
    fn json_bytes(&self) -> &[u8] {
        match self.encoding(Reading::Json) {
            (None, utf8) => utf8,
            _ => self.text().as_bytes(),
        }
    }

    fn encoding(&self, reading: Reading) -> (Option<&str>, &[u8]) {
        text::choose(&self.0.body, self.0.request.config(), &self.0.head.headers, reading)
    }

    fn edit(&mut self) -> &mut Inner {
        let inner = Arc::make_mut(&mut self.0);
        inner.data.take();
        inner.repaired = RepairedJson::default();
        inner
    }
}

impl fmt::Debug for Response {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Response")
            .field("status", &self.status())
            .field("url", &redact::redact_url(&self.url().to_string()))
            .field("headers", &redact::Headers(self.headers()))
            .finish_non_exhaustive()
    }
}

/// Marks a streamed response whose headers do not specify how the end of the body is detected.
#[derive(Clone)]
pub(crate) struct Unframed;

impl Response {
    /// True if the body ends when the connection closes, so that a truncated body looks complete. A missing
    /// length alone does not show that, since an adapter with no connection, such as the mock, knows where
    /// the body ends without any header.
    pub(crate) fn ends_at_close(&self) -> bool {
        let says_close =
            self.header("connection").is_some_and(|it| it.eq_ignore_ascii_case("close"));
        let has_connection =
            self.remote_addr().is_some() || self.config().get_socket_path().is_some();
        self.extensions().get::<Unframed>().is_some() && (says_close || has_connection)
    }
}
