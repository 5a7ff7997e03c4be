//! Responses.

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

/// Where this is `false`, `Content-Length` and `Content-Encoding` describe a body not sent.
pub fn has_body(method: &http::Method, status: impl Into<u16>) -> bool {
    method != http::Method::HEAD && !matches!(status.into(), 204 | 304)
}

/// A response with its body in memory. Text and JSON are worked out when asked for.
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
    /// In place of `body`, while a streamed response passes through layers and interceptors.
    stream: Option<Arc<Mutex<Option<ByteStream>>>>,
    request: Request,
    elapsed: Duration,
    exchange: Exchange,
    text: OnceLock<String>,
    data: OnceLock<Value>,
    repaired: RepairedJson,
}

impl Response {
    /// A response that no server sent, for a layer that answers by itself.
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

    /// The body, as [`bytes`](Self::bytes) has it. Nothing is copied.
    pub fn into_bytes(self) -> Bytes {
        self.0.body.clone()
    }

    /// The body, as [`text`](Self::text) has it.
    pub fn into_text(self) -> String {
        self.text().to_owned()
    }

    /// Parses the body as JSON. An empty body reads as `null`, so as `()` or `None`, and half a
    /// surrogate pair as U+FFFD.
    ///
    /// ```
    /// # use axios_core as axios;
    /// # async fn example(api: axios::Client) -> axios::Result<()> {
    /// let names: Vec<String> = api.get("/users").await?.json()?;
    /// # Ok(()) }
    /// ```
    ///
    /// # Errors
    /// If it is not JSON or does not fit `T`. The error names the field and keeps the response.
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

    /// axios's `data`: JSON if the body parses, else its text as a JSON string.
    ///
    /// Unless the content type is JSON, only objects and arrays are parsed, so that a long number
    /// stays text. Integers are exact within 64 bits; read wider ones with [`json`](Self::json).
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
            // Unlike `json`, this takes malformed UTF-8, as the text has it.
            let json = str::from_utf8(self.json_bytes()).unwrap_or(text);
            json::parse_leniently(json).unwrap_or_else(|| text.into())
        })
    }

    /// Fails on a status of 400 or above, for a call whose `validate_status` let that through.
    ///
    /// # Errors
    /// The usual error for a refused status, which keeps this response.
    pub fn error_for_status(self) -> Result<Self> {
        if self.status().as_u16() >= 400 { Err(Error::status_of(self)) } else { Ok(self) }
    }

    /// Replaces the body, as an interceptor that unwraps an envelope does. It is read as UTF-8.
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

    /// The headers, for editing.
    pub fn headers_mut(&mut self) -> &mut HeaderMap {
        &mut self.edit().head.headers
    }

    /// Whether the body is still to be read. Only layers and interceptors meet such a response,
    /// on its way to a caller who asked for a stream; to them its body looks empty.
    pub fn is_stream(&self) -> bool {
        self.0.stream.is_some()
    }

    /// Wraps the body of a response that [`is_stream`](Self::is_stream), and leaves others alone.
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

    /// A copy that does not keep the exchange open.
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

    /// Runs the config's transforms, before anyone has decoded the body, so its `charset` still applies.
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

    /// The same response with the config of `request`, for a layer that answers one call with
    /// another's response.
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

/// Marks a streamed response whose head does not say how its body ends.
#[derive(Clone)]
pub(crate) struct Unframed;

impl Response {
    /// Whether the body ends when its connection closes, so that a cut looks like its end. An adapter
    /// with no connection, such as the mock, knows the end without a header.
    pub(crate) fn ends_at_close(&self) -> bool {
        let says_close =
            self.header("connection").is_some_and(|it| it.eq_ignore_ascii_case("close"));
        let has_connection =
            self.remote_addr().is_some() || self.config().get_socket_path().is_some();
        self.extensions().get::<Unframed>().is_some() && (says_close || has_connection)
    }
}
